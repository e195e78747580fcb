// The worker that holds Python. It loads Pyodide, NumPy and python.zip from this site, and then does each job it is sent.

const tell = (kind, value) => postMessage({ kind, value });
const here = (path) => new URL(path, import.meta.url).href;

/** Count the bytes of every download, Pyodide's own included. Pyodide would wait for ever if one failed. */
function watchDownloads(megabytes) {
  const plainFetch = fetch;
  let received = 0;
  const count = (chunk) => tell("loading", { received: (received += chunk.length) / 1e6, megabytes });
  globalThis.fetch = async (...request) => {
    try {
      const response = await plainFetch(...request);
      if (response.status === 404) tell("missing");
      if (!response.ok) throw new Error(`the server answered ${response.status}`);
      await response.clone().body.pipeTo(new WritableStream({ write: count }));
      return response;
    } catch (error) {
      tell("failed", error.message);
      throw error;
    }
  };
}

async function load() {
  const current = { cache: "no-cache" }; // these files keep their names when the book changes
  const { folder, megabytes } = await (await fetch(here("pyodide.json"), current)).json();
  const indexURL = here(`../${folder}/`);
  watchDownloads(megabytes);
  await fetch(`${indexURL}pyodide.mjs`); // unlike an import, this tells a missing file from a broken connection

  const { loadPyodide } = await import(`${indexURL}pyodide.mjs`);
  const bytes = async (...request) => (await fetch(...request)).arrayBuffer();
  const [pyodide, ...archives] = await Promise.all([
    loadPyodide({ indexURL, env: { PYTHONHASHSEED: "0" } }),
    bytes(`${indexURL}numpy.zip`),
    bytes(here("python.zip"), current),
  ]);
  const extractDir = pyodide.runPython("import site; site.getsitepackages()[0]");
  for (const archive of archives) pyodide.unpackArchive(archive, "zip", { extractDir });
  pyodide.setStdin({ stdin: () => null });
  return pyodide.pyimport("runner.jobs").run_in_page;
}

try {
  const run = await load();
  onmessage = ({ data: job }) => {
    try {
      const show = (text) => tell("printed", text);
      tell("done", JSON.parse(run(JSON.stringify(job), show)));
    } catch (error) {
      tell("failed", error.message);
    }
  };
  tell("ready");
} catch (error) {
  tell("failed", error.message);
}
