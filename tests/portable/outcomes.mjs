// Describes what the package makes of a file. Node and Chromium both run this.

async function digest(array) {
  const bytes = new Uint8Array(await crypto.subtle.digest("SHA-256", array));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

async function described({ width, height, data }) {
  return [width, height, data.constructor.name, await digest(data)];
}

export async function played(frames) {
  const all = [];
  for await (const frame of frames) all.push(await described(frame));
  return all;
}

export async function outcomeOf({ decode, frames, inspect, VqiError }, bytes) {
  try {
    const info = await inspect(bytes);
    return {
      durations: info.durations,
      rgba: await played(frames(bytes)),
      samples: await played(frames(bytes, { samples: true })),
      last: await described(await decode(bytes, { frame: info.frames - 1 })),
      preview: await described(await decode(bytes, { preview: true })),
    };
  } catch (error) {
    if (!(error instanceof VqiError)) throw error;
    return { code: error.code, message: error.message };
  }
}
