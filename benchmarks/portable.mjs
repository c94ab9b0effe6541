// Times `decode` against @jsquash/avif, for portable.py, and prints each file's best time in ms.
//
//     node portable.mjs BUILD FILE...

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import decodeAvif, { init } from "@jsquash/avif/decode.js";

const [WARM_UPS, REPEATS] = [2, 5];
const [build, ...paths] = process.argv.slice(2);
const { decode } = await import(pathToFileURL(join(build, "vqi.js")));

// The peer expects a browser: left alone, it would fetch its code.
const peerCode = new URL(import.meta.resolve("@jsquash/avif/codec/dec/avif_dec.wasm"));
await init(await WebAssembly.compile(readFileSync(peerCode)));

const jobs = paths.map((path) => {
  const bytes = readFileSync(path);
  return bytes.toString("latin1", 1, 4) === "VQI" ? () => decode(bytes) : () => decodeAvif(bytes);
});
const best = jobs.map(() => Infinity);
for (let round = -WARM_UPS; round < REPEATS; round++) {
  for (const [index, job] of jobs.entries()) {
    const start = process.cpuUsage();
    await job();
    const { user, system } = process.cpuUsage(start);
    if (round >= 0) best[index] = Math.min(best[index], (user + system) / 1000);
  }
}
console.log(JSON.stringify(best));
