// Meets node's mutexes in libuv's pool, in V8's collector, in message ports and in Atomics.wait.
const { createHash, pbkdf2 } = require("node:crypto");
const { once } = require("node:events");
const { promisify } = require("node:util");
const { Worker, isMainThread, parentPort, workerData } = require("node:worker_threads");

const WORKERS = 3;

function takeTurns({ seat, turn }) {
  let total = 0;
  for (let mine = seat; mine < 300 * WORKERS; mine += WORKERS) {
    for (let seen; (seen = Atomics.load(turn, 0)) !== mine; ) Atomics.wait(turn, 0, seen);
    total += Array.from({ length: 500 }, (_, i) => `${mine}:${i}`).join().length;
    Atomics.add(turn, 0, 1);
    Atomics.notify(turn, 0);
  }
  parentPort.postMessage(total);
}

async function main() {
  const turn = new Int32Array(new SharedArrayBuffer(4));
  const totals = Array.from({ length: WORKERS }, (_, seat) =>
    once(new Worker(__filename, { workerData: { seat, turn } }), "message"),
  );
  const keys = Array.from({ length: 500 }, (_, i) => promisify(pbkdf2)(`${i}`, "salt", 20, 16, "sha256"));
  console.log(createHash("sha256").update(Buffer.concat(await Promise.all(keys))).digest("hex"));
  console.log(await Promise.all(totals));
}

if (isMainThread) main();
else takeTurns(workerData);
