package platforms

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"

	"golang.org/x/net/publicsuffix"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/test/labtest"
)

const maxText = 1 << 20

// StatusError is an answer that is neither media nor a redirect.
type StatusError struct {
	URL  string
	Code int
	Body string
}

func (e *StatusError) Error() string {
	return fmt.Sprintf("%s answered %d: %.80q", e.URL, e.Code, e.Body)
}

// player is one playback in a browser with no cookies yet.
type player struct {
	ctx      context.Context
	client   http.Client
	plan     playback
	header   http.Header
	requests int
	// rest is the media that has yet to come.
	rest   []byte
	buffer [32 << 10]byte
}

// Play opens a viewer's page, plays the whole lecture as the page would, and checks its bytes. A refusal is a *StatusError.
// through is a client's viewer, or nil to reach the mock directly.
func (s *Site) Play(ctx context.Context, viewer int, through *lab.Viewer) error {
	transport := s.transport(through)
	defer transport.CloseIdleConnections()
	jar, _ := cookiejar.New(&cookiejar.Options{PublicSuffixList: publicsuffix.List})
	p := &player{ctx: ctx, client: http.Client{Transport: transport, Jar: jar}, header: http.Header{"User-Agent": {userAgent(viewer)}}}
	p.rest = s.lecture.data
	page, _, err := p.get(s.Page(viewer))
	if err != nil {
		return err
	}
	_, text, _ := strings.Cut(string(page), playbackStart)
	text, _, _ = strings.Cut(text, playbackEnd)
	if err := json.Unmarshal([]byte(text), &p.plan); err != nil {
		return err
	}
	p.header = s.headers(viewer, p.plan)
	switch p.plan.Kind {
	case byHLS:
		err = p.playHLS(p.plan.URL)
	case byJSON:
		err = p.playJSON(p.plan.URL)
	default:
		err = p.take(p.plan.URL, "")
	}
	return cmp.Or(err, p.ended())
}

// Get sends one request of Site.Media with no page or manifest before it, and checks its bytes. It is otherwise like Play.
func (s *Site) Get(ctx context.Context, m Media, through *lab.Viewer) error {
	transport := s.transport(through)
	defer transport.CloseIdleConnections()
	p := &player{ctx: ctx, client: http.Client{Transport: transport}, header: m.Header}
	p.rest = labtest.Slice(m.Content, 0, m.Content.Size())
	err := p.take(m.URL, "")
	return cmp.Or(err, p.ended())
}

func userAgent(viewer int) string {
	return fmt.Sprintf("Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/%d.0.0.0 Safari/537.36", 140+viewer)
}

// headers are those that a browser adds to a player's requests.
func (s *Site) headers(viewer int, plan playback) http.Header {
	page := "https://" + s.pageHost
	header := http.Header{"User-Agent": {userAgent(viewer)}, "Accept": {"*/*"}, "Referer": {page + "/"}}
	if plan.Kind == byElement {
		header.Set("Sec-Fetch-Dest", "video")
		header.Set("Accept-Encoding", "identity;q=1, *;q=0")
		header.Set("Range", "bytes=0-")
		return header
	}
	header.Set("Sec-Fetch-Dest", "empty")
	header.Set("Accept-Encoding", "gzip, deflate, br, zstd")
	if !strings.HasPrefix(plan.URL, page+"/") {
		header.Set("Origin", page)
	}
	if plan.Key != "" {
		header.Set("X-Api-Key", plan.Key)
	}
	return header
}

// open takes a span as HLS writes it, or "".
func (p *player) open(address, span string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(p.ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	request.Header = p.header.Clone()
	var length, start int
	if _, err := fmt.Sscanf(span, "%d@%d", &length, &start); err == nil {
		request.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", start, start+length-1))
	}
	if p.plan.CMCD != "" {
		statistics := url.QueryEscape(fmt.Sprintf("bl=%d,sid=%q", 100*p.requests, p.plan.CMCD))
		request.URL.RawQuery = strings.TrimPrefix(request.URL.RawQuery+"&CMCD="+statistics, "&")
		p.requests++
	}
	response, err := p.client.Do(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode/100 != 2 {
		defer response.Body.Close()
		body, _ := io.ReadAll(io.LimitReader(response.Body, maxText))
		return nil, &StatusError{address, response.StatusCode, string(body)}
	}
	return response, nil
}

// get returns a page or a manifest, and its URL after redirects.
func (p *player) get(address string) ([]byte, *url.URL, error) {
	response, err := p.open(address, "")
	if err != nil {
		return nil, nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxText))
	return body, response.Request.URL, err
}

// take gets the next piece of media.
func (p *player) take(address, span string) error {
	response, err := p.open(address, span)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	_, err = io.CopyBuffer(p, response.Body, p.buffer[:])
	return err
}

func (p *player) Write(media []byte) (int, error) {
	if !bytes.HasPrefix(p.rest, media) {
		return 0, fmt.Errorf("%w, %d bytes before the end", lab.ErrWrongBytes, len(p.rest))
	}
	p.rest = p.rest[len(media):]
	return len(media), nil
}

func (p *player) ended() error {
	if len(p.rest) > 0 {
		return fmt.Errorf("%w: the last %d bytes never came", lab.ErrWrongBytes, len(p.rest))
	}
	return nil
}

var mapTag = regexp.MustCompile(`^#EXT-X-MAP:URI="(.*?)"(?:,BYTERANGE="(.*)")?`)

func (p *player) playHLS(address string) error {
	body, base, err := p.get(address)
	if err != nil {
		return err
	}
	var span string
	for line := range strings.SplitSeq(strings.TrimSpace(string(body)), "\n") {
		if found := mapTag.FindStringSubmatch(line); found != nil {
			line, span = found[1], found[2]
		}
		if next, found := strings.CutPrefix(line, "#EXT-X-BYTERANGE:"); found {
			span = next
		}
		if strings.HasPrefix(line, "#") {
			continue
		}
		target, err := base.Parse(line)
		if err != nil {
			return err
		}
		if bytes.Contains(body, []byte("#EXT-X-STREAM-INF")) {
			return p.playHLS(target.String())
		}
		if err := p.take(target.String(), span); err != nil {
			return err
		}
	}
	return nil
}

type jsonPlaylist struct {
	Base     string        `json:"base_url"`
	Segments []jsonSegment `json:"segments"`
}

type jsonSegment struct {
	URL string `json:"url"`
}

func (p *player) playJSON(address string) error {
	var list jsonPlaylist
	body, base, err := p.get(address)
	if err := cmp.Or(err, json.Unmarshal(body, &list)); err != nil {
		return err
	}
	for _, segment := range list.Segments {
		target, err := base.Parse(list.Base + segment.URL)
		if err != nil {
			return err
		}
		if err := p.take(target.String(), ""); err != nil {
			return err
		}
	}
	return nil
}
