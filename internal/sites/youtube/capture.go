package youtube

import (
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/internal/cache/choice"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
	"github.com/potluck-cache/potluck/internal/sites/youtube/ump"
)

// maxHeaderID is the largest that takes one byte in a media part, as the web player assumes.
const maxHeaderID = 127

var errGarbled = errors.New("the media does not match its header")

// capture reads a copy of a UMP answer on its way to the player, and stores the media in it.
type capture struct {
	*Handler
	player   *playerResponse
	response *sabr.Response
	// preview: the video plays in a thumbnail, which is not worth a signed-out check.
	preview bool
	// onPart gets every part but media, and returns a header whose bytes may be kept.
	onPart func(ump.Type, []byte) (sabr.Header, bool)
	// onMedia, if set, sees each whole run of media before it is stored.
	onMedia func(sabr.Header, []byte)
	// onEnd is called once, before the player can see the end of the answer.
	onEnd func(whole bool)

	why       Reason
	userAgent string

	io.ReadCloser
	meter    choice.Meter
	unread   int64 // -1 if unknown
	splitter ump.Splitter
	open     map[int64]*incomingMedia
	ended    bool
}

// incomingMedia is a run of media between its header and its end.
type incomingMedia struct {
	sabr.Header
	item     fetch.Item
	data     []byte
	expected *fetch.Expected
}

// forward sends a request to YouTube and relays the answer as it comes, byte for byte.
func (c *capture) forward(w http.ResponseWriter, r *http.Request, why Reason, onHeader func(http.Header)) {
	defer c.end(false)
	c.why, c.userAgent = why, r.UserAgent()
	c.player.video.count(why)
	asked := time.Now()
	response, err := c.relay.Send(r.Context(), relay.Outbound(r))
	if err != nil {
		c.end(false)
		c.relay.Fail(w, err)
		return
	}
	isUMP := response.Header.Get("Content-Type") == ump.ContentType && response.Header.Get("Content-Encoding") == ""
	if response.StatusCode != http.StatusOK || !isUMP {
		c.end(false)
		c.relay.Deliver(passWriter{w, c.Handler, NotMedia}, r, response, relay.Bypass(NotMedia))
		return
	}
	c.fetcher.Origins().NoteDelay(mediaOrigin, time.Since(asked))
	defer c.fetcher.Origins().NoteRate(mediaOrigin, &c.meter)
	onHeader(reusable(response.Header))
	c.ReadCloser = response.Body
	c.unread = response.ContentLength
	c.open = map[int64]*incomingMedia{}
	c.splitter.OnPart = c.part
	response.Body = c
	c.relay.DeliverAs(fetch.Origin, w, r, response, relay.StatusOf(fetch.Origin)+"; detail="+relay.Status(why))
}

// Close closes the answer's body, and not the Handler.
func (c *capture) Close() error { return c.ReadCloser.Close() }

func (c *capture) Read(p []byte) (int, error) {
	n, err := c.ReadCloser.Read(p)
	c.relay.Playing.Note(c.player.storedVideo(), fetch.Origin, n)
	c.countForwarded(c.why, n)
	c.meter.Add(int64(n))
	if c.ended {
		return n, err
	}
	c.unread -= int64(n)
	if _, splitErr := c.splitter.Write(p[:n]); splitErr != nil {
		c.response.Garbled()
		c.end(false)
	} else if err != nil || c.unread == 0 {
		c.end((err == nil || err == io.EOF) && c.splitter.Whole() && len(c.open) == 0)
	}
	return n, err
}

func (c *capture) part(kind ump.Type, payload []byte) error {
	if kind != ump.Media && kind != ump.MediaEnd {
		if header, keep := c.onPart(kind, payload); keep {
			return c.begin(header)
		}
		return nil
	}
	if len(payload) == 0 {
		return errGarbled
	}
	a := c.open[int64(payload[0])]
	switch {
	case a == nil:
	case kind == ump.Media && int64(len(a.data)+len(payload)-1) <= a.Size:
		a.data = append(a.data, payload[1:]...)
		a.expected.Progress(a.Offset + int64(len(a.data)))
	case kind == ump.MediaEnd && int64(len(a.data)) == a.Size:
		delete(c.open, a.ID)
		c.keep(a)
	default:
		return errGarbled
	}
	return nil
}

func (c *capture) begin(header sabr.Header) error {
	if c.open[header.ID] != nil || header.ID < 0 || header.ID > maxHeaderID {
		return errGarbled
	}
	if !c.preview {
		c.prove(c.player, c.userAgent)
	}
	item := c.player.wholeItem(header.Format)
	c.countFormat(c.player, item, header.Format)
	if header.Size <= sabr.MaxSegment && c.memory.TryAcquire(header.Size) {
		expected := c.fetcher.Expect(item, fetch.Span{Start: header.Offset, End: header.Offset + header.Size})
		c.open[header.ID] = &incomingMedia{header, item, make([]byte, 0, header.Size), expected}
		c.spawn(func() { expected.Claim(c.ctx) })
	}
	return nil
}

// keep stores in the background, so that a slow disk never holds the player up.
func (c *capture) keep(a *incomingMedia) {
	if c.response.Stopped() {
		c.drop(a)
		return
	}
	if c.onMedia != nil {
		c.onMedia(a.Header, a.data)
	}
	c.spawn(func() {
		defer c.drop(a)
		if err := c.fetcher.Keep(a.item, a.Offset, a.data); err != nil {
			c.log.Debug("a segment was not kept", "cause", err)
		}
	})
}

func (c *capture) drop(a *incomingMedia) {
	a.expected.Release()
	c.memory.Release(a.Size)
}

func (c *capture) end(whole bool) {
	if c.ended {
		return
	}
	c.ended = true
	for _, a := range c.open {
		c.drop(a)
	}
	c.onEnd(whole)
}
