// Belief propagation for the browser.
