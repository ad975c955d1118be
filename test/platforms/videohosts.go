package platforms

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"

	"github.com/potluck-cache/potluck/configs"
)

const (
	vimeoHost  = "vod-adaptive-ak.vimeocdn.com"
	akamaiHost = "example-vod.akamaized.net"
	wowzaHost  = "wowza.example.edu"
)

var videoHosts = []Platform{
	{
		Name: "vimeo", Hosts: []string{vimeoHost}, Rules: configs.HostRules{{Profile: "vimeo"}}, Gated: true,
		pageHost: "player.vimeo.com", mount: vimeo,
	},
	{
		Name: "archive.org", Hosts: []string{"*.us.archive.org", "*.ca.archive.org"}, Rules: configs.HostRules{{Profile: "archive.org"}},
		pageHost: "archive.org", mount: archive,
	},
	{Name: "akamai", Hosts: []string{akamaiHost}, Gated: true, pageHost: "www.example.edu", mount: akamai},
	{
		Name: "wowza", Hosts: []string{wowzaHost}, Rules: configs.HostRules{{Host: wowzaHost, Profile: "wowza"}}, Gated: true,
		pageHost: "www.example.edu", mount: wowza,
	},
}

// vimeo names each range in the path and the query, and answers it with a 200.
func vimeo(s *Site) {
	root := func(viewer int) string {
		session := "/" + recording + "/psid=" + s.hex(viewer, "psid", 50)
		token := fmt.Sprintf("exp=%d~acl=%s~hmac=%s", expiry(viewer), url.QueryEscape(session+"/*"), s.hex(viewer, "hmac", 64))
		return "https://" + vimeoHost + "/" + token + session + "/v2/"
	}
	// The whole of each URL is signed.
	signed := func(viewer int, path, rest string) string {
		return s.issue(viewer, vimeoHost, root(viewer)+path+"?pathsig=8c953e4f~"+s.base64(viewer, path)[:43]+"&r=dXM%3D"+rest)
	}
	byURL := func(r *http.Request) (int, bool) { return s.holder(r, "https://"+r.Host+r.RequestURI) }
	s.hasFragments(false)
	s.plays(byJSON, func(viewer int) string { return signed(viewer, "playlist/av/primary/playlist.json", "") })
	s.address = func(viewer, i int) string {
		span := fmt.Sprintf("range=%d-%d", s.lecture.pieces[i].start, s.lecture.pieces[i].end-1)
		return signed(viewer, "range/prot/"+encode(span)+"/avf/"+track+".mp4", "&"+span)
	}
	const folder = vimeoHost + "/{token}/" + recording + "/{session}/v2/"
	s.route(folder+"playlist/av/primary/playlist.json", byURL, func(w http.ResponseWriter, _ *http.Request, viewer int) {
		list := jsonPlaylist{Base: "../../../range/prot/"}
		for i := range s.lecture.pieces {
			list.Segments = append(list.Segments, jsonSegment{strings.TrimPrefix(s.address(viewer, i), root(viewer)+"range/prot/")})
		}
		w.Header().Set("Content-Type", "application/json")
		json.NewEncoder(w).Encode(list)
	})
	send := static(mp4, "Cache-Control", "max-age=31536000")
	s.route(folder+"range/prot/{span}/avf/"+track+".mp4", byURL, func(w http.ResponseWriter, r *http.Request, _ int) {
		var first, last int
		fmt.Sscanf(r.FormValue("range"), "%d-%d", &first, &last)
		send(without{w, "Etag"}, r, s.lecture.data[first:last+1])
	})
}

// without leaves a header out of a response.
type without struct {
	http.ResponseWriter
	name string
}

func (w without) WriteHeader(code int) {
	w.Header().Del(w.name)
	w.ResponseWriter.WriteHeader(code)
}

// archive sends each request to the next node, which keeps the item on a disk of another number.
func archive(s *Site) {
	const item = "/open-course-week1/week1.mp4"
	nodes := []string{"ia800204.us.archive.org/12/items", "ia600507.us.archive.org/3/items", "dn720307.ca.archive.org/0/items"}
	onNode := func(n int) string { return "https://" + nodes[(n-1)%len(nodes)] + item }
	var turn atomic.Int64
	s.cookies = s.analytics
	s.playsFile(onNode)
	s.plays(byElement, forAll("https://archive.org/download"+item))
	s.route("archive.org/download"+item, open, redirect(func(int) string { return onNode(int(turn.Add(1))) }))
	for _, node := range nodes {
		s.route(node+item, open, s.whole(static(mp4, "Cache-Control", "max-age=21600")))
	}
}

// akamai trades the short token in the first query for a long one in the paths that follow.
func akamai(s *Site) {
	const folder = akamaiHost + "/lectures/week1/"
	token := func(viewer int, name, acl string) string {
		return fmt.Sprintf("%s=exp=%d~acl=%s~hmac=%s", name, expiry(viewer), acl, s.hex(viewer, name, 64))
	}
	session := func(viewer int) string {
		s.issue(viewer, folder, token(viewer, "hdntl", "/*")) // as the route sees it, decoded
		return token(viewer, "hdntl", "%2f*") + "/"
	}
	s.hasTransportStream(segments)
	s.plays(byHLS, func(viewer int) string {
		return "https://" + folder + "master.m3u8?" + s.issue(viewer, folder, token(viewer, "hdnts", "/lectures/*"))
	})
	s.address = func(viewer, i int) string { return fmt.Sprintf("https://%s%ssegment%d.ts", folder, session(viewer), i) }
	s.route(folder+"master.m3u8", s.byQuery, playlist(func(viewer int) string { return masterPlaylist(session(viewer) + "index.m3u8") }))
	s.route(folder+"{token}/index.m3u8", s.byPathPart, playlist(func(viewer int) string {
		return s.mediaPlaylist(viewer, "https://"+folder+session(viewer))
	}))
	s.route(folder+"{token}/{segment}", s.byPathPart, s.onePiece(static(transportStream)))
}

// wowza has a session in each file's name. Its segments have no validator and no length, and it ignores Range.
func wowza(s *Site) {
	const folder = wowzaHost + "/vod/mp4:week1.mp4/"
	session := func(viewer int) string { return s.issue(viewer, folder, fmt.Sprint("w", s.number(viewer, "session"))) }
	bySession := func(r *http.Request) (int, bool) {
		_, rest, _ := strings.Cut(r.PathValue("file"), "_")
		token, _, _ := strings.Cut(strings.TrimSuffix(rest, ".m3u8"), "_")
		return s.holder(r, token)
	}
	var newest atomic.Int64 // playlist.m3u8 has no credential, so its session goes to whoever last opened the page
	s.hasTransportStream(2 * segments)
	s.plays(byHLS, func(viewer int) string {
		newest.Store(int64(viewer))
		return "https://" + folder + "playlist.m3u8"
	})
	s.address = func(viewer, i int) string { return fmt.Sprintf("https://%smedia_%s_%d.ts", folder, session(viewer), i) }
	s.route(folder+"playlist.m3u8", open, playlist(func(int) string {
		return masterPlaylist("chunklist_" + session(int(newest.Load())) + ".m3u8")
	}))
	chunklist := playlist(func(viewer int) string { return s.mediaPlaylist(viewer, "https://"+folder) })
	segment := s.onePiece(unsized("Content-Type", "video/MP2T", "Cache-Control", "no-cache"))
	s.route(folder+"{file}", bySession, func(w http.ResponseWriter, r *http.Request, viewer int) {
		if r.PathValue("file") == "chunklist_"+session(viewer)+".m3u8" {
			chunklist(w, r, viewer)
			return
		}
		segment(w, r, viewer)
	})
}
