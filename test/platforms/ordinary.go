package platforms

import (
	"fmt"
	"hash/crc32"
	"net/http"

	"github.com/potluck-cache/potluck/configs"
)

const (
	mediaHost = "media.example.edu"
	portal    = "www.example.edu"
	anHour    = "max-age=3600"
)

// ordinarySites each differ from a plain web server in one common way.
var ordinarySites = []Platform{
	openSite("analytics-cookie", mediaHost, portal, func(s *Site) {
		s.cookies = s.analytics
		s.openFile("/week1.mp4", static(mp4, "Cache-Control", anHour))
	}),
	openSite("cmcd", mediaHost, portal, withStatistics),
	openSite("session-in-manifest-path", mediaHost, portal, sessionInManifestPath),
	{
		Name: "vary-user-agent", Hosts: []string{mediaHost}, pageHost: portal,
		Rules: configs.HostRules{{Host: mediaHost, IgnoreVary: []string{"User-Agent"}}},
		mount: func(s *Site) { s.openFile("/week1.mp4", static(mp4, "Cache-Control", anHour, "Vary", "User-Agent")) },
	},
	openSite("etag-per-edge", mediaHost, portal, tagPerEdge),
	openSite("content-disposition", mediaHost, portal, func(s *Site) {
		s.openFile("/files/4711", static("application/octet-stream", "Content-Disposition", `attachment; filename="week1.mp4"`))
	}),
	openSite("download-type", mediaHost, portal, func(s *Site) { s.openFile("/files/4711", static("application/force-download")) }),
	openSite("chunked", mediaHost, portal, chunked),
	{Name: "api-key", Hosts: []string{mediaHost}, Gated: true, pageHost: mediaHost, mount: behindKey},
}

func withStatistics(s *Site) {
	s.openSegments("/week1/", "%d.ts", static(transportStream, "Cache-Control", anHour))
	plain := s.playback
	s.playback = func(viewer int) playback {
		plan := plain(viewer)
		plan.CMCD = s.uuid(viewer, "cmcd")
		return plan
	}
}

func sessionInManifestPath(s *Site) {
	s.openSegments("/week1/", "%d.ts", static(transportStream, "Cache-Control", anHour))
	s.plays(byHLS, func(viewer int) string {
		return "https://" + mediaHost + "/play/" + s.issue(viewer, mediaHost, s.hex(viewer, "session", 32)) + "/master.m3u8"
	})
	s.route(mediaHost+"/play/{token}/master.m3u8", s.byPathPart, playlist(forAll(masterPlaylist("/week1/index.m3u8"))))
}

// tagPerEdge keeps each browser on an edge of its own. All have the same bytes and date.
func tagPerEdge(s *Site) {
	s.openFile("/week1.mp4", func(w http.ResponseWriter, r *http.Request, data []byte) {
		tag := fmt.Sprintf(`"%x-400000"`, crc32.ChecksumIEEE([]byte(r.UserAgent())))
		static(mp4, "Cache-Control", anHour, "Etag", tag)(w, r, data)
	})
}

// chunked states a segment's length only in the answer to a range.
func chunked(s *Site) {
	send := static(transportStream, "Cache-Control", anHour)
	s.openSegments("/week1/", "%d.ts", func(w http.ResponseWriter, r *http.Request, data []byte) {
		if r.Header.Get("Range") == "" {
			w = without{w, "Content-Length"}
		}
		send(w, r, data)
	})
}

func behindKey(s *Site) {
	const file = mediaHost + "/api/recordings/week1.mp4"
	s.playsFile(forAll("https://" + file))
	s.playback = func(viewer int) playback {
		return playback{Kind: byScript, URL: "https://" + file, Key: s.issue(viewer, file, s.hex(viewer, "key", 40))}
	}
	byKey := func(r *http.Request) (int, bool) { return s.holder(r, r.Header.Get("X-Api-Key")) }
	s.route(file, byKey, s.whole(static(mp4, "Cache-Control", anHour)))
}
