// Downloads a mock video with the googlevideo library, through a proxy, and prints each track's SHA-256.
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { SabrStream } from "googlevideo/sabr-stream";
import { buildSabrFormat } from "googlevideo/utils";
import { fetch, ProxyAgent } from "undici";

const [proxy, caFile, videoId] = process.argv.slice(2);
const dispatcher = new ProxyAgent({ uri: `http://${proxy}`, requestTls: { ca: readFileSync(caFile) } });
const proxied = (url, init) => fetch(url, { ...init, dispatcher });

const answer = await proxied("https://www.youtube.com/youtubei/v1/player", { method: "POST", body: JSON.stringify({ videoId }) });
const { streamingData } = await answer.json();
const stream = new SabrStream({
  fetch: proxied,
  serverAbrStreamingUrl: streamingData.serverAbrStreamingUrl,
  videoPlaybackUstreamerConfig: btoa("config"),
  clientInfo: { clientName: 1, clientVersion: "2.0" },
  formats: streamingData.adaptiveFormats.map(buildSabrFormat),
});
// The library fails when a read ends inside a part's head, and then asks again.
const { videoStream, audioStream } = await stream.start({ maxRetries: 2 });

async function digest(track) {
  const hash = createHash("sha256");
  for await (const bytes of track) hash.update(bytes);
  return hash.digest("hex");
}
console.log("digests", ...(await Promise.all([digest(videoStream), digest(audioStream)])));
await dispatcher.close();
