// The mock watch page's player. It speaks SABR and feeds Media Source Extensions.
// It is as strict about answers as YouTube's web player.

/** @typedef {number | string | Uint8Array | Field[]} Value */
/** @typedef {[number, Value]} Field */
/** @typedef {{itag: number, mimeType: string, lastModified: string, xtags?: string}} Format */
/** @typedef {{format: Format, sequence: number, start: number, end: number}} Held */
/** @typedef {{buffer: SourceBuffer, format?: Format, held: Held[], ended: boolean}} Track */
/** @typedef {{streamingData: {serverAbrStreamingUrl: string, adaptiveFormats: Format[]}}} PlayerAnswer */

/** @param {number} value */
function varint(value) {
  const bytes = [];
  for (; value >= 128; value = Math.floor(value / 128)) bytes.push((value % 128) + 128);
  return [...bytes, value];
}

/**
 * @param {Field[]} fields
 * @returns {Uint8Array<ArrayBuffer>}
 */
function encode(fields) {
  return Uint8Array.from(fields.flatMap(([number, value]) => {
    if (typeof value === "number") return [...varint(number * 8), ...varint(Math.round(value))];
    const bytes = typeof value === "string" ? new TextEncoder().encode(value) : Array.isArray(value) ? encode(value) : value;
    return [...varint(number * 8 + 2), ...varint(bytes.length), ...bytes];
  }));
}

/** One level of a protobuf message that has only varints and bytes. It is read in one pass, so a field out of order is missed. */
class Message {
  /** @type {Map<number, number>} */ numbers = new Map();
  /** @type {Map<number, Uint8Array>} */ bytes = new Map();

  /** @param {Uint8Array} data */
  constructor(data = new Uint8Array()) {
    let at = 0;
    const next = () => {
      let value = 0;
      for (let scale = 1; ; scale *= 128) {
        value += (data[at] & 127) * scale;
        if (!(data[at++] & 128)) return value;
      }
    };
    for (let highest = 0; at < data.length; ) {
      const tag = next(), value = next(), number = tag >> 3;
      const bytes = tag % 8 === 0 ? undefined : data.subarray(at, (at += value));
      if (number < highest) continue;
      highest = number;
      if (bytes) this.bytes.set(number, bytes);
      else this.numbers.set(number, value);
    }
  }

  /** @param {number} number */
  text(number) {
    return new TextDecoder().decode(this.bytes.get(number));
  }

  /** @param {number} number */
  required(number) {
    const value = this.numbers.get(number);
    if (value === undefined) throw new Error(`fmt.missing_field_${number}`);
    return value;
  }
}

/**
 * @param {Uint8Array} body
 * @returns {Generator<[number, Uint8Array]>}
 */
function* parts(body) {
  let at = 0;
  const next = () => {
    const first = body[at++], more = Math.min(Math.clz32(~(first << 24)), 4), low = more < 4 ? 7 - more : 0;
    let value = first % 2 ** low;
    for (let i = 0; i < more; i++) value += body[at++] * 2 ** (low + 8 * i);
    return value;
  };
  while (at < body.length) {
    const type = next(), size = next();
    if (!(at + size <= body.length)) throw new Error("fmt.cut_part");
    yield [type, body.subarray(at, (at += size))];
  }
}

/** @param {number} millis */
const sleep = (millis) => new Promise((resolve) => setTimeout(resolve, millis));

/**
 * @param {Format} format
 * @returns {Field[]}
 */
const formatID = (format) => [[1, format.itag], [2, Number(format.lastModified)], [3, format.xtags ?? ""]];

/**
 * @param {SourceBuffer} buffer
 * @param {() => void} change
 */
function update(buffer, change) {
  return new Promise((resolve, reject) => {
    buffer.onupdateend = resolve;
    buffer.onerror = () => reject(new Error("fmt.decode"));
    change();
  });
}

export class Player {
  /** What a test reads. A stall is an empty buffer that no start, seek or quality pick explains. A slow decoder is none. */
  report = { stalls: 0, errors: /** @type {string[]} */ ([]), requests: 0 };

  #source = new MediaSource();
  #nonce = crypto.randomUUID();
  /** @type {Track[]} video, then audio */ #tracks = [];
  /** @type {Map<Format, Uint8Array<ArrayBuffer>>} */ #inits = new Map();
  /** @type {Field[]} */ #contexts = [];
  /** @type {number[]} */ #askedAt = [];
  #policy = new Message();
  #height = 0;
  #pickedAt = 0;
  #soughtAt = 0;
  #flush = false;
  #settled = false;

  /**
   * @param {HTMLVideoElement} video
   * @param {PlayerAnswer} answer
   */
  constructor(video, answer) {
    this.video = video;
    this.formats = answer.streamingData.adaptiveFormats;
    this.url = new URL(answer.streamingData.serverAbrStreamingUrl);
    video.onwaiting = () => (this.report.stalls += Number(this.#settled && !video.seeking && this.#starved()));
    video.onerror = () => this.#fail(new Error(`fmt.decode ${video.error?.message}`));
    this.#source.addEventListener("sourceopen", () => this.#run().catch((error) => this.#fail(error)), { once: true });
    video.src = URL.createObjectURL(this.#source);
    video.autoplay = true;
  }

  /** @param {number} seconds */
  seek(seconds) {
    [this.#soughtAt, this.#flush, this.#settled] = [performance.now(), true, false];
    this.video.currentTime = seconds;
  }

  /** @param {number} height */
  pick(height) {
    [this.#height, this.#pickedAt] = [height, performance.now()];
    this.seek(this.video.currentTime);
  }

  /** @param {Error} error */
  #fail(error) {
    this.report.errors.push(error.message);
    fetch(`/api/stats/qoe?cpn=${this.#nonce}&error=${encodeURIComponent(error.message)}`, { method: "POST" });
  }

  async #run() {
    for (const kind of ["video/", "audio/"]) {
      const type = this.formats.find((format) => format.mimeType.startsWith(kind))?.mimeType ?? kind;
      this.#tracks.push({ buffer: this.#source.addSourceBuffer(type), held: [], ended: false });
    }
    for (;;) {
      if (this.#flush) await this.#empty();
      if (this.#tracks.some((track, i) => !track.ended && this.#ahead(track) < (this.#policy.numbers.get(2 - i) ?? Infinity))) {
        await this.#read(await this.#ask());
        // Not on "playing": after a quality pick, that can come from the buffer that is about to be emptied.
        this.#settled ||= !this.#flush && !this.#starved();
        await sleep(this.#policy.numbers.get(4) ?? 0);
      } else if (this.#tracks.every((track) => track.ended) && this.#source.readyState === "open") {
        this.#source.endOfStream();
      } else {
        await sleep(20);
      }
    }
  }

  async #empty() {
    this.#flush = false;
    for (const track of this.#tracks) {
      if (track.held.length) await update(track.buffer, () => track.buffer.remove(0, Infinity));
      [track.held, track.ended] = [[], false];
    }
  }

  /** @param {Track} track */
  #ahead(track) {
    return Math.max(0, ...track.held.map((held) => held.end - this.video.currentTime * 1000));
  }

  #starved() {
    return this.#tracks.some((track) => !track.ended && this.#ahead(track) < 1000);
  }

  async #ask() {
    this.#askedAt = [...this.#askedAt, performance.now()].filter((at) => performance.now() - at < 10000);
    if (this.#askedAt.length > 20) throw new Error("player.exception toomanyrequests");
    /** @type {Field[]} */
    const state = [[21, this.#height], [28, this.video.currentTime * 1000], [34, 0]];
    if (this.#pickedAt) state.push([13, performance.now() - this.#pickedAt], [16, this.#height]);
    if (this.#soughtAt) state.push([29, performance.now() - this.#soughtAt]);
    /** @type {Field[]} */
    const request = [[1, state], [19, [[3, this.#policy.bytes.get(7) ?? ""], ...this.#contexts]]];
    for (const format of this.#inits.keys()) request.push([2, formatID(format)]);
    for (const { format, sequence, start, end } of this.#tracks.flatMap((track) => track.held)) {
      request.push([3, [[1, formatID(format)], [2, start], [3, end - start], [4, sequence], [5, sequence]]]);
    }
    this.url.searchParams.set("cpn", this.#nonce);
    this.url.searchParams.set("rn", String(++this.report.requests));
    const response = await fetch(this.url, { method: "POST", body: encode(request), credentials: "include" });
    const body = new Uint8Array(await response.arrayBuffer());
    if (!response.ok || response.headers.get("content-type") !== "application/vnd.yt-ump" || !body.length) throw new Error("net.badstatus");
    return body;
  }

  /** @param {Uint8Array} body */
  async #read(body) {
    /** @type {Map<number, {header: Message, media: Uint8Array[]}>} */
    const open = new Map();
    for (const [type, payload] of parts(body)) {
      const segment = open.get(payload[0]);
      if (type === 20) {
        const header = new Message(payload), id = header.required(1);
        if (id > 127 || open.has(id)) throw new Error("fmt.header_id");
        open.set(id, { header, media: [] });
      } else if (type === 21 || type === 22) {
        if (!segment) throw new Error("fmt.no_header");
        if (type === 21) segment.media.push(payload.subarray(1));
        else await this.#append(segment.header, new Uint8Array(await new Blob(segment.media.map((part) => part.slice())).arrayBuffer()));
      } else {
        this.#obey(type, new Message(payload));
      }
    }
  }

  /** @type {Map<number, number>} the last sequence number, by itag */ #lastSequence = new Map();

  /**
   * @param {number} type
   * @param {Message} message
   */
  #obey(type, message) {
    if (type === 35) this.#policy = message;
    if (type === 43) this.url = new URL(message.text(1));
    if (type === 57) this.#contexts = [[5, [[1, message.required(1)], [2, message.text(3)]]]];
    if (type === 44 || (type === 58 && message.required(1) === 3)) throw new Error(`refused ${message.text(1)}`);
    if (type === 42) {
      this.#lastSequence.set(new Message(message.bytes.get(2)).required(1), message.required(4));
      if (Number.isNaN(this.#source.duration)) this.#source.duration = message.required(3) / 1000;
    }
  }

  /**
   * @param {Message} header
   * @param {Uint8Array<ArrayBuffer>} data
   */
  async #append(header, data) {
    const format = this.formats.find((f) => f.itag === header.required(3) && Number(f.lastModified) === header.required(4) && (f.xtags ?? "") === header.text(5));
    if (!format || data.length !== header.required(14)) throw new Error("fmt.unknown_media");
    if (header.numbers.get(8)) return void this.#inits.set(format, data);

    const track = this.#tracks[Number(format.mimeType.startsWith("audio/"))], init = this.#inits.get(format);
    const ticks = new Message(header.bytes.get(15)), sequence = header.required(9);
    const start = (ticks.required(1) * 1000) / ticks.required(3), end = start + (ticks.required(2) * 1000) / ticks.required(3);
    if (!init || header.required(6) < init.length) throw new Error("fmt.no_init");
    if (track.format !== format) {
      track.buffer.changeType(format.mimeType);
      await update(track.buffer, () => track.buffer.appendBuffer(init));
    }
    await update(track.buffer, () => track.buffer.appendBuffer(data));
    track.format = format;
    track.held.push({ format, sequence, start, end });
    track.ended = sequence === this.#lastSequence.get(format.itag);
  }
}

const page = /** @type {Window & typeof globalThis & {ytInitialPlayerResponse: PlayerAnswer, player: Player}} */ (window);
page.player = new Player(/** @type {HTMLVideoElement} */ (document.querySelector("video")), page.ytInitialPlayerResponse);
