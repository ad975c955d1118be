package platforms

import (
	"fmt"
	"strings"
)

// openHosts put no token on their media.
var openHosts = []Platform{
	openSite("peertube", "peertube.example.edu", "peertube.example.edu", func(s *Site) {
		s.openRanges("/static/streaming-playlists/hls/"+recording+"/", track+"-720-fragmented.mp4")
	}),
	openSite("open-edx", "edx-video.net", "courses.edx.org", func(s *Site) { s.openFile("/week1-mp4_720p.mp4", static(mp4)) }),
	openSite("owncast", "owncast.example.edu", "owncast.example.edu", func(s *Site) {
		s.openSegments("/hls/0/", "stream-Xk3mPq-%d.ts", static(transportStream, "Cache-Control", "public, max-age=31557600"))
	}),
	openSite("nginx-vod", "vod.example.edu", "www.example.edu", func(s *Site) {
		s.openSegments("/hls/week1.mp4/", "seg-%d-v1-a1.ts", static(transportStream, "Cache-Control", "max-age=8640000"))
	}),
	openSite("twitch", "d1m7jfoe9zdc1j.cloudfront.net", "www.twitch.tv", func(s *Site) {
		s.openSegments("/5f1c9e07b2a4d86c3e90_example_41234567890_1725267600/720p30/", "%d.ts", static("binary/octet-stream"))
	}),
	openSite("x", "video.twimg.com", "x.com", func(s *Site) {
		s.hasFragments(false)
		s.openStream("/amplify_video/1830000000000000000/vid/avc1/", "%d.m4s", s.onePiece(static(mp4, "Cache-Control", "max-age=604800")))
	}),
	openSite("reddit", "v.redd.it", "www.reddit.com", func(s *Site) { s.openRanges("/k3m9week1abcd/", "CMAF_720.mp4") }),
}

func openSite(name, host, pageHost string, mount func(*Site)) Platform {
	return Platform{Name: name, Hosts: []string{host}, pageHost: pageHost, mount: mount}
}

func (s *Site) openFile(path string, send sender) {
	s.playsFile(forAll("https://" + s.Hosts[0] + path))
	s.route(s.Hosts[0]+path, open, s.whole(send))
}

func (s *Site) openRanges(folder, name string) {
	s.hasFragments(true)
	s.openStream(folder, name, s.whole(static(mp4, "Cache-Control", "public, max-age=7200")))
}

func (s *Site) openSegments(folder, names string, send sender) {
	s.hasTransportStream(segments)
	s.openStream(folder, names, s.onePiece(send))
}

// openStream serves HLS from one folder. A %d in names is the number of the piece.
func (s *Site) openStream(folder, names string, media handler) {
	folder = s.Hosts[0] + folder
	s.plays(byHLS, forAll("https://"+folder+"master.m3u8"))
	s.address = func(_, i int) string { return "https://" + folder + strings.Replace(names, "%d", fmt.Sprint(i), 1) }
	s.route(folder+"master.m3u8", open, playlist(forAll(masterPlaylist("index.m3u8"))))
	s.route(folder+"index.m3u8", open, playlist(forAll(s.mediaPlaylist(0, "https://"+folder))))
	s.route(folder+"{file}", open, media)
}
