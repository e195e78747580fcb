// Starts and stops the worker that holds Python. It does one job at a time, and loads nothing before the first.
"use strict";

efaa.python = (() => {
  const WORKER = new URL("python-worker.js", document.currentScript.src);
  const MISSING = "This copy of the site has no Python. Serve it with “make serve”, which fetches Python once.";
  let worker;
  let ready = false;
  let current; // the job under way, and its listener

  /** End the current job. Only the end of its worker can interrupt Python, so the next job loads it again. */
  function stop(reason) {
    worker?.terminate();
    worker = undefined;
    ready = false;
    finish({ stopped: reason });
  }

  function finish(outcome) {
    const ended = current;
    current = undefined;
    ended?.listener.done(outcome);
  }

  function begin() {
    ready = true;
    current.listener.running();
    worker.postMessage(current.job);
  }

  const handlers = {
    loading: (progress) => ready || current.listener.loading(progress),
    ready: begin,
    printed: (text) => current?.listener.printed(text),
    done: finish,
    missing: () => stop(MISSING),
    failed: (cause) => stop(`Python ${ready ? "crashed" : "did not load"} (${cause.slice(0, 200)}). Try again.`),
  };

  function start() {
    const started = new Worker(WORKER, { type: "module" });
    // A message from a worker that has been stopped may still be on its way.
    started.onmessage = ({ data }) => started === worker && handlers[data.kind](data.value);
    started.onerror = (error) => started === worker && handlers.failed(error.message ?? "the server did not answer");
    worker = started;
  }

  /** Do a job in place of any other, and tell `listener` of it: `loading`, `running`, `printed`, and lastly `done`. */
  function run(job, listener) {
    const reason = "Stopped, since other code was run.";
    if (current && ready) stop(reason);
    else finish({ stopped: reason });

    current = { job, listener };
    if (ready) return begin();
    listener.loading();
    if (!worker) start();
  }

  return { run, stop: () => stop("Stopped.") };
})();
