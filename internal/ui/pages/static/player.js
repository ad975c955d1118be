// Plays what is held of a video, by the presentation that the server worked out.

import { call, messageOf } from "./api.js";

/**
 * @typedef {{start: number, end: number}} Run
 * @typedef {{url: string, offset: number, size: number}} Part
 * @typedef {Run & Part & {type: string, init: Part}} Piece
 * @typedef {{tracks?: Piece[][], runs?: Run[], duration?: number, placed?: boolean, file?: string}} Presentation
 * @typedef {{pieces: Piece[], buffer: SourceBuffer, last?: Piece, appended: Set<Piece>}} Track
 */

const secondsAhead = 30;
const slack = 0.1;
// A player stalls a little before the end of what it has.
const stallMargin = 0.5;
const cannotPlay = "This browser cannot play what is held. Watch it on its own site instead.";

/**
 * @param {HTMLVideoElement} video
 * @param {(text: string) => void} complain
 */
export function play(video, complain) {
  /** @type {Presentation} */
  const { tracks, runs = [], duration = 0, placed, file = "" } = JSON.parse(video.dataset.presentation ?? "{}");
  video.addEventListener("error", () => complain(cannotPlay));
  if (!tracks) return void (video.src = file);
  if (!window.MediaSource || !tracks.flat().every((piece) => MediaSource.isTypeSupported(piece.type))) return complain(cannotPlay);

  const source = new MediaSource();
  source.addEventListener("sourceopen", () => {
    source.duration = duration;
    const feeds = tracks.map((pieces) => ({ pieces, buffer: source.addSourceBuffer(pieces[0].type), appended: new Set() }));
    if (placed) for (const { buffer } of feeds) buffer.mode = "sequence";
    let queue = Promise.resolve();
    const advance = () => {
      skipGap(video, runs);
      queue = queue.then(() => feed(video, source, feeds)).catch((error) => complain(messageOf(error)));
    };
    // The browser may have dropped what lies far from the playhead.
    video.addEventListener("seeking", () => feeds.forEach((track) => track.appended.clear()));
    for (const event of ["loadedmetadata", "timeupdate", "seeking", "waiting"]) video.addEventListener(event, advance);
    advance();
  }, { once: true });
  video.src = URL.createObjectURL(source);
}

/**
 * @param {HTMLVideoElement} video
 * @param {Run[]} runs
 */
function skipGap(video, runs) {
  const last = runs[runs.length - 1], next = runs.find((run) => video.currentTime < run.end - stallMargin);
  if (next && video.currentTime < next.start - slack) video.currentTime = next.start;
  else if (!next && video.seeking && video.currentTime > last.end) video.currentTime = Math.max(last.start, last.end - 1);
}

/**
 * @param {HTMLVideoElement} video
 * @param {MediaSource} source
 * @param {Track[]} tracks
 */
async function feed(video, source, tracks) {
  await Promise.all(tracks.map(async (track) => {
    const now = video.currentTime;
    const wanted = track.pieces.filter((piece) => piece.end > now).filter((piece, i) => i < 2 || piece.start < now + secondsAhead);
    for (const piece of wanted.filter((piece) => !track.appended.has(piece))) {
      if (!followsOn(piece, track.last)) await restartAt(piece, track.buffer);
      await append(track.buffer, piece);
      track.appended.add((track.last = piece));
    }
  }));
  const fedToEnd = (/** @type {Track} */ track) => track.pieces.every((piece) => piece.end <= video.currentTime || track.appended.has(piece));
  if (source.readyState === "open" && tracks.every(fedToEnd)) source.endOfStream();
}

/**
 * @param {Piece} piece
 * @param {Piece} [last]
 */
function followsOn(piece, last) {
  return last?.type === piece.type && last.init.url === piece.init.url && last.init.offset === piece.init.offset && Math.abs(piece.start - last.end) < slack;
}

/**
 * @param {Piece} piece
 * @param {SourceBuffer} buffer
 */
async function restartAt(piece, buffer) {
  buffer.changeType(piece.type); // it also ends a segment that the parser still has open
  if (buffer.mode === "sequence") buffer.timestampOffset = piece.start;
  if (piece.init.size) await append(buffer, piece.init);
}

/**
 * @param {SourceBuffer} buffer
 * @param {Part} part
 */
async function append(buffer, { url, offset, size }) {
  const response = await call("GET", url, { headers: { Range: `bytes=${offset}-${offset + size - 1}` } });
  buffer.appendBuffer(await response.arrayBuffer());
  await new Promise((resolve) => buffer.addEventListener("updateend", resolve, { once: true }));
}
