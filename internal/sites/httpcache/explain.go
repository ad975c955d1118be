package httpcache

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/streams"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

const explainTimeout = 10 * time.Second

// Explain says what the cache knows of a URL, and what it does with it. It asks
// the origin as little as it can, with no credentials, and stores nothing.
func (h *Handler) Explain(ctx context.Context, target *url.URL) (findings []relay.Finding) {
	ctx, cancel := context.WithTimeout(ctx, explainTimeout)
	defer cancel()
	x, _ := h.internalTransaction(internalRequest(ctx, target))
	add := func(topic, text string) {
		if text != "" {
			findings = append(findings, relay.Finding{Topic: topic, Text: text})
		}
	}
	add("Rule", x.describeRule())
	add("Stream", x.describeStream())
	decision, reading := x.describeResponse()
	add("Decision", decision)
	add("Manifest", reading)
	add("Held", x.describeStored())
	if last, ok := h.lastReasons.Get(x.key); ok {
		add("Last request", policy.Explain(last))
	}
	usable, why, body := x.lookUp()
	if body != nil {
		body.Close()
	}
	if usable {
		add("Next request", fmt.Sprintf("%s; time to live %s", policy.Explain(why), x.reuse(x.stored).TimeToLive().Round(time.Second)))
	} else if x.stored != nil {
		add("Next request", "asks the origin, "+policy.Explain(why))
	}
	return findings
}

func (x *transaction) describeRule() string {
	r := x.rule
	if len(r.Hosts) == 0 {
		return "none for this host, so every distinct URL is a distinct file"
	}
	effects := []string{"the one for " + string(r.Hosts[0])}
	if r.Suspended {
		effects = append(effects, "set aside, because it gave one name to different bytes")
	}
	if r.HasMirrors() {
		effects = append(effects, "mirrors share their files")
	}
	if strings.Contains(x.resource, configs.TokenPart) {
		effects = append(effects, "a part of the path is a token")
	}
	for parameter := range strings.SplitSeq(x.r.URL.RawQuery, "&") {
		if name, _, named := strings.Cut(parameter, "="); named && r.IsToken(parameter) {
			effects = append(effects, fmt.Sprintf("%q is a token", name))
		} else if named {
			effects = append(effects, fmt.Sprintf("%q names the file", name))
		}
	}
	if r.Lifetime > 0 {
		effects = append(effects, fmt.Sprintf("the lifetime is %s if the origin states none", r.Lifetime))
	}
	return strings.Join(effects, "; ")
}

func (x *transaction) describeStream() string {
	switch at := x.place; {
	case at.Stream == nil:
		return ""
	case at.Role == streams.Playlist:
		return "a manifest of " + at.Stream.Title
	case at.KeepFor > 0:
		return fmt.Sprintf("a live segment of %s, kept for %s", at.Stream.Title, at.KeepFor.Round(time.Second))
	default:
		return "a segment of " + at.Stream.Title
	}
}

// describeResponse returns the decision on the origin's answer and, if that is a manifest, how it reads.
func (x *transaction) describeResponse() (decision, reading string) {
	if why := policy.Admit(x.r, x.Role); why != "" {
		return "not stored, " + policy.Explain(why), ""
	}
	out, partial := x.outbound(), x.MayBeMedia()
	if partial {
		out = x.partRequest(x.r.Context(), fetch.Span{End: 1}, byterange.Unknown)
	}
	response, _, err := x.send(x.r.Context(), out)
	if err == nil && partial && x.Decide(response).Why == policy.Fragment {
		response.Body.Close() // only the headers of the whole can tell
		response, _, err = x.send(x.r.Context(), x.outbound())
	}
	if err != nil {
		return fmt.Sprintf("unknown, because the origin cannot be reached: %v", err), ""
	}
	defer response.Body.Close()
	v, text := x.Decide(response), "not stored, "
	if v.Stored {
		text = "stored, "
	}
	if response.StatusCode >= http.StatusMultipleChoices {
		text = fmt.Sprintf("the origin answers %d to a request with no cookies: %s", response.StatusCode, text)
	}
	if response.StatusCode == http.StatusOK && x.MayHideManifest(response.Header) {
		reading = x.describeManifest(response)
	}
	return text + policy.Explain(v.Why), reading
}

func (x *transaction) describeManifest(response *http.Response) string {
	body, err := io.ReadAll(http.MaxBytesReader(nil, response.Body, policy.MaxDocument))
	var m *manifest.Manifest
	if err == nil {
		m, err = parseManifest(response.Header, body, x.r.URL)
	} else if _, large := errors.AsType[*http.MaxBytesError](err); large {
		err = fmt.Errorf("it is over %d MiB", policy.MaxDocument>>20)
	}
	switch {
	case err != nil && !x.NamesManifest(response.Header) && manifest.Sniff(body) == "":
		return ""
	case err != nil:
		return fmt.Sprintf("cannot be read (%v), so its segments are cached as separate files", err)
	case m.Live:
		return fmt.Sprintf("%s, live, reused for %s at most; tracks: %d", m.Format, m.Refresh/2, len(m.Tracks))
	}
	return fmt.Sprintf("%s, does not change; tracks: %d", m.Format, len(m.Tracks))
}

func (x *transaction) describeStored() string {
	id := x.video().ID
	if latest := x.entries.meta(x.resource).Latest; latest != nil {
		id = latest.Video.ID
	}
	for _, id := range []string{id, unshared(x.video()).ID} {
		if held, ok := x.fetcher.Store().Video(id); ok {
			return fmt.Sprintf("%s of video %s", configs.Size(held.Bytes), id)
		}
	}
	return ""
}
