// Plays HLS streams in hls.js, and records what a viewer would have seen.

/**
 * @typedef {object} Playback
 * @property {string[]} errors what hls.js or the video element complained of
 * @property {number} stalls waits for data, which a busy machine causes too
 * @property {[number, number][]} played the stretches that were played, in seconds
 * @property {number[]} heights the picture's heights, without repeats
 * @property {string[]} servers where segments came from
 */

/** @type {Map<string, {video: HTMLVideoElement, latest: string, done: Promise<Playback>}>} */
const players = new Map();

/**
 * @param {string} name
 * @param {string} url of a master playlist
 */
function start(name, url) {
  const video = document.body.appendChild(document.createElement("video"));
  // A short buffer makes it fetch all through the crowd, and it never skips ahead to the live edge.
  const hls = new Hls({ maxBufferLength: 4, maxMaxBufferLength: 4, startPosition: 0, startLevel: 1, enableWorker: false });
  /** @type {Playback} */
  const seen = { errors: [], stalls: 0, played: [], heights: [], servers: [] };
  const done = new Promise((resolve) => {
    const finish = () => {
      for (let i = 0; i < video.played.length; i++) seen.played.push([video.played.start(i), video.played.end(i)]);
      resolve(seen);
    };
    video.addEventListener("ended", finish);
    video.addEventListener("error", () => seen.errors.push(String(video.error?.message)));
    hls.on(Hls.Events.ERROR, (_, error) => {
      if (error.fatal) {
        seen.errors.push(`fatal ${error.details}: ${error.error.message}`);
        finish();
      } else if (error.details === Hls.ErrorDetails.BUFFER_STALLED_ERROR) {
        seen.stalls++;
      } else if (error.details !== Hls.ErrorDetails.INTERNAL_ABORTED) { // which is hls.js choosing another quality
        seen.errors.push(error.details);
      }
    });
  });
  const player = { video, latest: "", done };
  video.addEventListener("resize", () => {
    if (seen.heights.at(-1) !== video.videoHeight) seen.heights.push(video.videoHeight);
  });
  hls.on(Hls.Events.FRAG_LOADED, (_, loaded) => {
    player.latest = new URL(loaded.networkDetails.responseURL).origin;
    if (!seen.servers.includes(player.latest)) seen.servers.push(player.latest);
  });
  hls.loadSource(url);
  hls.attachMedia(video);
  video.muted = video.autoplay = true;
  players.set(name, player);
  return true;
}

/**
 * @param {string} name
 * @param {boolean} paused
 */
function pause(name, paused) {
  const { video } = players.get(name);
  if (paused) video.pause();
  else video.play();
  return true;
}

/** @param {string} name */
const latestServer = (name) => players.get(name).latest;

/** @param {string} name */
const height = (name) => players.get(name).video.videoHeight;

/** @param {string} name */
const finished = (name) => players.get(name).done;
