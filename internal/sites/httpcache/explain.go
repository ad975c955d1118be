package httpcache

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/media/mediatype"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/streams"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/unshared"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

const explainTimeout = 10 * time.Second

// Explain says what the cache knows of a URL, and what it does with it. It judges by the last request
// that a viewer sent for it. It also asks the origin as little as it can, with no cookie, and stores nothing.
func (h *Handler) Explain(ctx context.Context, target *url.URL) (findings []relay.Finding) {
	ctx, cancel := context.WithTimeout(ctx, explainTimeout)
	defer cancel()
	x, _ := h.internalTransaction(internalRequest(ctx, target))
	add := func(topic, text string) {
		if text != "" {
			findings = append(findings, relay.Finding{Topic: topic, Text: text})
		}
	}
	_, query, _ := strings.Cut(x.named.Resource, "?")
	add("Rule", x.rule.Describe(x.named, unshared.Names(query, "&")))
	add("Stream", x.place.Describe())
	decision, reading, cause := x.describeResponse()
	last, seen := h.unshared.Last(x.requestKeys()...)
	switch {
	case !seen:
		add("Decision", decision)
		if reading != "" || x.MayBeMedia() {
			add("Viewer sent", "nothing since Potluck started. A browser's cookies can change the decision: play it, and ask again")
		}
	case x.Role == streams.Playlist:
		add("Decision", decision)
		add("Its segments", last.Outcome())
		cause = last.Cause
	default:
		add("Viewer sent", last.Sent())
		add("Decision", last.Outcome())
		add("With no cookie", decision)
		cause = last.Cause
	}
	if cause.Reason != "" {
		add("Not shared", cause.Why())
		add("Fix", cause.Fix())
	}
	add("Manifest", reading)
	add("Held", x.describeStored())
	// A check may since have overturned these.
	firstJudgements := []policy.Reason{policy.Gated, policy.Credentials, policy.Private, policy.Authorization, policy.Shareable}
	if why, ok := h.lastReasons.Get(x.Key); ok && !(seen && slices.Contains(firstJudgements, why)) {
		add("Last request", policy.Explain(why))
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

// describeResponse returns the decision on the origin's answer and, if that is a manifest, how it reads.
func (x *transaction) describeResponse() (decision, reading string, cause unshared.Cause) {
	if why := policy.Admit(x.r, x.Role); why != "" {
		return "not stored, " + policy.Explain(why), "", cause
	}
	out, partial := x.outbound(), x.MayBeMedia()
	if partial {
		out = x.partRequest(x.r.Context(), fetch.Span{End: mediatype.SniffSize}, byterange.Unknown)
	}
	response, e, err := x.send(x.r.Context(), out)
	if err == nil {
		x.sniff(response)
	}
	if err == nil && partial && x.Decide(response).Why == policy.Fragment {
		response.Body.Close() // only the headers of the whole can tell
		response, e, err = x.send(x.r.Context(), x.outbound())
	}
	if err != nil {
		return fmt.Sprintf("unknown, because the origin cannot be reached: %v", err), "", cause
	}
	defer response.Body.Close()
	v, text := x.Decide(response), "not stored, "
	if v.Stored {
		text = "stored, "
	}
	if v.Why == policy.StatusCode {
		return fmt.Sprintf("the origin answers %d to a request with no cookies", response.StatusCode), "", cause
	}
	if response.StatusCode >= http.StatusMultipleChoices {
		text = fmt.Sprintf("the origin answers %d to a request with no cookies: %s", response.StatusCode, text)
	}
	if response.StatusCode == http.StatusOK && x.MayHideManifest(response.Header) {
		reading = streams.DescribeManifest(response, x.NamesManifest(response.Header), policy.MaxDocument)
	}
	if e.Code == http.StatusOK && x.MediaExtension(e.Header) != "" {
		cause = x.unshared.CauseOf(x.Requester, e, v.Why)
	}
	if v.Shared() && cause.Reason != "" {
		return text + "but in a way that other viewers are unlikely to share", reading, cause
	}
	return text + policy.Explain(v.Why), reading, cause
}

func (x *transaction) describeStored() string {
	id := x.video().ID
	if latest := x.entries.Meta(x.Resource).Latest; latest != nil {
		id = latest.Video.ID
	}
	for _, id := range []string{id, localTwin(x.video()).ID} {
		if held, ok := x.fetcher.Store().Video(id); ok {
			return fmt.Sprintf("%s of video %s", configs.Size(held.Bytes), id)
		}
	}
	return ""
}
