package httpcache_test

import (
	"bytes"
	"fmt"
	"maps"
	"net/http"
	"strconv"
	"testing"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

var tooWide = withRules(configs.HostRule{Host: lab.SiteHost, TokenQuery: []string{"*"}})

// publishSlices has a parameter choose the bytes, under one ETag and length. They all start with the same common bytes.
func (s *site) publishSlices(size, common int64) (slice func(start int) File) {
	slice = func(start int) File {
		data := Slice(lab.Noise(uint64(start), size), 0, size)
		clear(data[:common])
		return File{URL: fmt.Sprint(siteURL, "/v.mp4?bytestart=", start), Content: bytes.NewReader(data)}
	}
	s.handle("/v.mp4", func(w http.ResponseWriter, r *http.Request) {
		start, _ := strconv.Atoi(r.FormValue("bytestart"))
		lab.File(slice(start).Content, "v1")(w, r)
	})
	return slice
}

// wantNobodyBlamed checks that the viewer still takes the holder's bytes for another site.
func wantNobodyBlamed(t *testing.T, site *site, holder, viewer *Client) {
	t.Helper()
	Equal(t, "failed audits", Metric(t, viewer.Dir, `potluck_audits_total{result="failed"}`), 0)
	video := site.Upload("elsewhere", lab.Public, mib)
	holder.Watch(video)
	Eventually(t, "the holder to offer another video", func() bool {
		found, _ := viewer.Member.Lookup(t.Context(), video.ID, nil)
		return len(found.Holders) > 0
	})
	Equal(t, "another site's video", viewer.Watch(video), Served{Peer: mib})
}

func TestRuleThatIsTooWideGivesTrueBytesAndANotice(t *testing.T) {
	t.Parallel()
	site := newSite(New(t))
	slice := site.publishSlices(mib, 0)
	holder, viewer := site.Client("holder", tooWide), site.Client("viewer", tooWide)
	holder.Download(slice(1))
	site.Announced(1)

	for _, client := range []*Client{viewer, holder} {
		client.Download(slice(2))
		Contains(t, "the notice", client.Notices(), "The rule for "+lab.SiteHost+" is set aside")
		for _, start := range []int{1, 2, 3} {
			client.Download(slice(start))
		}
		Equal(t, "each URL is then cached by itself", client.Download(slice(3)), Served{Disk: mib})
	}
	wantNobodyBlamed(t, site, holder, viewer)
}

func TestAuditUnderARuleSetsItAsideAndBlamesNobody(t *testing.T) {
	t.Parallel()
	site := newSite(New(t))
	slice := site.publishSlices(mib, fetch.SampleSize)
	holder, viewer := site.Client("holder", tooWide), site.Client("viewer", tooWide)
	holder.Download(slice(1))
	site.Announced(1)

	viewer.Get(slice(2).URL) // the sample cannot tell these apart
	Eventually(t, "the audit", func() bool { return len(viewer.Cache.SuspendedRules()) == 1 })
	viewer.Download(slice(2))
	wantNobodyBlamed(t, site, holder, viewer)
}

func TestSliceIsNotStoredBesideAnotherThatItDoesNotOverlap(t *testing.T) {
	t.Parallel()
	site := newSite(Alone(t))
	slice, client := site.publishSlices(mib, 0), site.Client("viewer", tooWide)
	client.Get(slice(1).URL, "Range", "bytes=500000-")
	client.Get(slice(2).URL, "Range", "bytes=0-499999")
	client.Download(slice(1))
	client.Download(slice(2))
}

func TestSampleIsComparedAcrossChunks(t *testing.T) {
	t.Parallel()
	site := newSite(Alone(t))
	slice, client := site.publishSlices(mib, 1), site.Client("viewer", tooWide)
	client.Get(slice(1).URL, "Range", "bytes=1-")
	client.Download(slice(1)) // its first chunk is one byte, which every slice has
	client.Download(slice(2))
}

func TestSliceOfUnstatedLengthDoesNotOverwriteAnother(t *testing.T) {
	t.Parallel()
	site := newSite(Alone(t))
	site.handle("/v.mp4", func(w http.ResponseWriter, r *http.Request) {
		maps.Copy(w.Header(), http.Header{"Content-Type": {"video/mp4"}, "Etag": {`"a"`}, "Cache-Control": {"max-age=600"}})
		w.Write(Slice(segment(r.URL.RawQuery).Content, 0, segmentSize))
	})
	client := site.Client("viewer", tooWide)
	for _, query := range []string{"a=1", "a=2", "a=1"} {
		client.Download(File{URL: siteURL + "/v.mp4?" + query, Content: segment(query).Content})
	}
}

func TestFileThatChangedUnderItsValidatorComesFromTheOrigin(t *testing.T) {
	t.Parallel()
	site := newSite(New(t))
	site.handle("/v.mp4", func(w http.ResponseWriter, r *http.Request) {
		lab.File(segment(r.Header.Get("Version")).Content, "v1")(w, r)
	})
	holder, viewer := site.Client("holder"), site.Client("viewer")
	holder.Get(siteURL+"/v.mp4", "Version", "old")
	site.Announced(1)
	for _, client := range []*Client{viewer, device(t, holder, 2)} {
		Equal(t, "the new bytes", isWhole(client.Get(siteURL+"/v.mp4", "Version", "new"), segment("new").Content), true)
		Equal(t, "notices", client.Notices(), "")
	}
	wantNobodyBlamed(t, site, holder, viewer)
}

func TestIfRangeWithAnUnquotedETagGetsItsRange(t *testing.T) {
	t.Parallel()
	site, content := newSite(Alone(t)), lab.Noise(1, mib)
	site.handle("/v.mp4", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Etag", "1f3a-9c")
		if r.Header.Get("If-Range") == "1f3a-9c" {
			r.Header.Del("If-Range")
		}
		lab.File(content, "")(w, r)
	})
	client := site.Client("viewer")
	for _, status := range []string{"fwd=miss", "hit"} {
		reply := client.Get(siteURL+"/v.mp4", "Range", "bytes=5000-", "If-Range", "1f3a-9c")
		wantStatus(t, reply, status)
		Equal(t, status, fmt.Sprint(reply.StatusCode, bytes.Equal(reply.Bytes, Slice(content, 5000, mib))), "206 true")
	}
}
