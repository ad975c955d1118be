package flashcrowd

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/media/manifest"
)

// viewerPatience is the least that a viewer waits for a file to come down the tree. In a crowd the origin is seldom quicker.
const viewerPatience = 5 * time.Second

// ServeHTTP answers a viewer of the origin that has recruited the surrogate, and sends any other on to its origin.
func (s *Surrogate) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodOptions {
		answerPreflight(w, r)
		return
	}
	allowAnyPage(w.Header(), r)
	d := s.duty.Load()
	origin, path, known := s.originOf(r, d)
	if !known || path == "" {
		w.Header().Set("Cache-Control", "no-store")
		http.Error(w, "This Potluck surrogate serves no such site.", http.StatusNotFound)
		return
	}
	token := r.URL.Query().Get(tokenName)
	query := foreignQuery(r.URL.RawQuery)
	sendOn := func(mark string) {
		location := link(origin.URL, path, "")
		if query != "" {
			location += "?" + query
		}
		s.outlet.redirect(w, r, withToken(location, mark))
	}
	tag, sent := strings.CutPrefix(token, markSent)
	switch {
	case !sent && (d == nil || d.origin != origin.ID):
		sendOn("")
	case d == nil || d.origin != origin.ID:
		sendOn(markHere)
	case !isRead(r) || query != "" || r.Header.Get("Authorization") != "":
		sendOn("") // it may be for this viewer alone
	case !sent && !isMediated(r) && !isIndex(path) && s.outlet.load.rate(time.Now()) > s.Capacity:
		sendOn(markFull)
	default:
		if !sent {
			tag = ""
		}
		if err := d.serveViewer(w, r, want{Path: path, Tag: tag}); err != nil {
			s.Log.Debug("a viewer was sent back to the origin", "cause", err)
			sendOn(markHere)
		}
	}
}

// originOf reads the origin from the path, or else from the host that DNS led here.
func (s *Surrogate) originOf(r *http.Request, d *duty) (origin member, path string, known bool) {
	var latest []member
	if d != nil {
		latest = append(latest, d.orders.Load().Origin)
	} else if former := s.former.Load(); former != nil {
		latest = append(latest, *former)
	}
	path = cleanPath(r.URL.Path)
	matches := func(m member) bool { return m.Name != "" && strings.EqualFold(m.Name, hostOf(r.Host)) }
	rest, byPath := strings.CutPrefix(path, ownFolder)
	if id, below, _ := strings.Cut(rest, "/"); byPath && path != steeringPath {
		path, matches = "/"+below, func(m member) bool { return m.ID == id }
	}
	for _, origins := range [][]member{latest, s.board.list()} {
		if at := slices.IndexFunc(origins, matches); at >= 0 {
			return origins[at], path, true
		}
	}
	// A publisher may lead viewers here by means of its own, under any name.
	if !byPath && len(latest) > 0 {
		return latest[0], path, true
	}
	return member{}, "", false
}

// serveViewer returns an error only if it has written nothing.
func (d *duty) serveViewer(w http.ResponseWriter, r *http.Request, wanted want) error {
	ctx, cancel := context.WithTimeout(r.Context(), viewerPatience)
	defer cancel()
	h, err := d.lookUp(ctx, wanted)
	if err != nil {
		return err
	}
	d.outlet.watch(h.Path)
	how := h.serve(r, d.restricts(h))
	// A mediator holds a segment back until it has checked it, so it must do the pacing.
	delegated := isMediated(r) && how.pace > 0
	if delegated {
		how.pace = 0
	}
	t := d.outlet.accept(w, r, how)
	var body io.ReadSeeker
	if h.Index {
		body = d.indexFor(r, h, &how)
	} else {
		file, err := d.fetchFor(r, h, how.content)
		if err != nil {
			return err
		}
		defer file.Close()
		body = file
	}
	if given := d.orders.Load(); isMediated(r) {
		w.Header().Set(sealHeader, h.parcel.Seal)
		w.Header().Set(serversHeader, given.Servers)
		w.Header().Set(paceHeader, strconv.FormatBool(delegated))
	} else if !strings.EqualFold(given.Origin.Name, hostOf(r.Host)) {
		w.Header().Set("Content-Security-Policy", "sandbox") // a publisher's page must not act in the volunteer's name
	}
	t.answer(r, how, body)
	return nil
}

// fetchFor does not keep a viewer waiting for a large file. Its fetch goes on, for later viewers.
func (d *duty) fetchFor(r *http.Request, h *held, needed content) (*os.File, error) {
	patience := max(viewerPatience, 2*h.Plays)
	if needed.Size > maxSegmentBytes {
		patience = 0
	}
	ctx, cancel := context.WithTimeout(r.Context(), patience)
	defer cancel()
	return d.fetch(ctx, needed, h.Keep)
}

// indexFor keeps URIs that start at the root within the origin's folder on this surrogate.
func (d *duty) indexFor(r *http.Request, h *held, how *serving) io.ReadSeeker {
	text := h.parcel.Text
	if how.standsIn {
		text = h.parcel.StandIn
	}
	rooted := bytes.Contains(text, []byte("\n/")) || bytes.Contains(text, []byte(`"/`))
	if rooted && strings.HasPrefix(r.URL.Path, ownFolder) && !isMediated(r) && manifest.Sniff(text) == manifest.HLS {
		text = manifest.EditHLS(text, func(ref *manifest.Reference) {
			if strings.HasPrefix(ref.URI, "/") && !strings.HasPrefix(ref.URI, "//") {
				ref.URI = ownFolder + d.origin + ref.URI
			}
		})
	}
	how.Size = int64(len(text))
	return bytes.NewReader(text)
}
