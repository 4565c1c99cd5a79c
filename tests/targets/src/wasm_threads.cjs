// Runs the two halves of wasm_threads.rs in two workers that share one memory.
//
// Usage: node wasm_threads.cjs MODULE
const assert = require("node:assert");
const { once } = require("node:events");
const fs = require("node:fs");
const { Worker, isMainThread, parentPort, workerData } = require("node:worker_threads");

const STACK_BYTES = 1 << 20;
const PAGES = 1024;

function instantiate({ module, memory }) {
  return new WebAssembly.Instance(module, { env: { memory } }).exports;
}

async function main() {
  const shared = {
    module: new WebAssembly.Module(fs.readFileSync(process.argv[2])),
    memory: new WebAssembly.Memory({ initial: 64, maximum: PAGES, shared: true }),
  };
  const program = instantiate(shared);
  const jobs = ["hold", "wait"].map((name) => ({
    ...shared,
    name,
    stackTop: program.allocate(STACK_BYTES) + STACK_BYTES,
    locals: program.allocate(program.__tls_size.value),
  }));
  const results = jobs.map((job) => once(new Worker(__filename, { workerData: job }), "message"));
  assert.deepStrictEqual((await Promise.all(results)).flat(), [2, 3]);
  console.log("wasm_threads: ok");
}

if (isMainThread) {
  main().catch((error) => {
    console.error(error);
    process.exit(1);
  });
} else {
  const program = instantiate(workerData);
  program.__stack_pointer.value = workerData.stackTop;
  program.__wasm_init_tls(workerData.locals);
  parentPort.postMessage(program[workerData.name]());
}
