package platforms

import (
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/potluck-cache/potluck/configs"
)

const (
	moodleHost   = "moodle.example.edu"
	canvasHost   = "cdn.inst-fs-iad-prod.inscloudgate.net"
	panoptoHost  = "d2y36twrtb17ty.cloudfront.net"
	kalturaAPI   = "cdnapisec.kaltura.com"
	kalturaCDN   = "cfvod.kaltura.com"
	echoHost     = "content.echo360.org"
	opencastHost = "opencast.example.edu"
	zoomHost     = "ssrweb.zoom.us"
	courseraHost = "d3c33hcgiwev3.cloudfront.net"

	mp4             = "video/mp4"
	transportStream = "video/mp2t"
	recording       = "3f2b8c1e-7a54-4d09-9c61-b1cb0133a245"
	track           = "c9a0e7df-04ae-4a66-bcc5-b1cb0133a254"
)

var (
	moodleRule = configs.HostRules{{Host: moodleHost, Profile: "moodle", Share: configs.ShareAuthorised}}

	lecturePlatforms = []Platform{
		{Name: "moodle", Hosts: []string{moodleHost}, Rules: moodleRule, Gated: true, pageHost: moodleHost, mount: moodle},
		{Name: "moodle-app", Hosts: []string{moodleHost}, Rules: moodleRule, Gated: true, pageHost: moodleHost, mount: moodleApp},
		{Name: "moodle-guest", Hosts: []string{moodleHost}, pageHost: moodleHost, mount: moodleGuest},
		{
			Name: "canvas", Hosts: []string{canvasHost}, Rules: configs.HostRules{{Profile: "canvas"}}, Gated: true,
			pageHost: "example.instructure.com", redirects: []string{"*.canvas-user-content.com"}, mount: canvas,
		},
		{
			Name: "panopto", Hosts: []string{panoptoHost}, Rules: configs.HostRules{{Host: panoptoHost, Profile: "panopto"}}, Gated: true,
			pageHost: "example.hosted.panopto.com", mount: panopto,
		},
		{
			Name: "kaltura", Hosts: []string{kalturaAPI, kalturaCDN}, Rules: configs.HostRules{{Profile: "kaltura"}}, Gated: true,
			pageHost: "mediaspace.example.edu", mount: kaltura,
		},
		{
			Name: "echo360", Hosts: []string{echoHost}, Rules: configs.HostRules{{Profile: "echo360", Share: configs.ShareAuthorised}},
			Gated: true, pageHost: "echo360.org", mount: echo360,
		},
		{
			Name: "opencast", Hosts: []string{opencastHost}, Gated: true, pageHost: opencastHost, mount: opencast,
			Rules: configs.HostRules{{Host: opencastHost, Profile: "opencast", Share: configs.ShareAuthorised}},
		},
		{
			Name: "opencast-signed", Hosts: []string{opencastHost}, Gated: true, pageHost: opencastHost, mount: opencastSigned,
			Rules: configs.HostRules{{Host: opencastHost, Profile: "opencast"}},
		},
		{
			Name: "zoom", Hosts: []string{zoomHost}, Rules: configs.HostRules{{Profile: "zoom"}}, Gated: true,
			pageHost: "example.zoom.us", mount: zoom,
		},
		{Name: "coursera", Hosts: []string{courseraHost}, Gated: true, pageHost: "www.coursera.org", mount: coursera},
	}
)

const moodleFile = "/4711/mod_resource/content/1/week1.mp4"

func moodleSender(audience string) sender {
	return static(mp4, "Cache-Control", audience+", max-age=21600, no-transform", "Content-Disposition", `inline; filename="week1.mp4"`)
}

// moodle sends a visitor with no session to its sign-in page.
func moodle(s *Site) {
	s.cookies = func(viewer int) []*http.Cookie { return []*http.Cookie{s.session(viewer, "MoodleSession", moodleHost)} }
	s.playsFile(forAll("https://" + moodleHost + "/pluginfile.php" + moodleFile))
	allowedOrUnknown := func(r *http.Request) (int, bool) {
		viewer, allowed := s.byCookie("MoodleSession")(r)
		return viewer, allowed || viewer == 0
	}
	file := s.whole(moodleSender("private"))
	s.route(moodleHost+"/pluginfile.php"+moodleFile, allowedOrUnknown, func(w http.ResponseWriter, r *http.Request, viewer int) {
		if viewer == 0 {
			http.Redirect(w, r, "/login/index.php", http.StatusSeeOther)
			return
		}
		file(w, r, viewer)
	})
	s.route(moodleHost+"/login/index.php", open, func(w http.ResponseWriter, _ *http.Request, _ int) {
		io.WriteString(w, "<!doctype html><title>Log in</title>")
	})
}

func moodleApp(s *Site) {
	s.playsFile(func(viewer int) string {
		return "https://" + moodleHost + "/tokenpluginfile.php/" + s.issue(viewer, moodleHost, s.hex(viewer, "key", 32)) + moodleFile
	})
	s.route(moodleHost+"/tokenpluginfile.php/{token}"+moodleFile, s.byPathPart, s.whole(moodleSender("private")))
}

func moodleGuest(s *Site) {
	s.cookies = func(viewer int) []*http.Cookie { return []*http.Cookie{s.session(viewer, "MoodleSession", moodleHost)} }
	s.playsFile(forAll("https://" + moodleHost + "/pluginfile.php" + moodleFile))
	s.route(moodleHost+"/pluginfile.php"+moodleFile, open, s.whole(moodleSender("public")))
}

func canvas(s *Site) {
	const (
		download = "/courses/12/files/3456/download"
		between  = "a12-3456.cluster7.canvas-user-content.com" + download
		file     = canvasHost + "/" + recording + "/week1.mp4"
	)
	signed := func(scope, name, rest string) func(int) string {
		return func(viewer int) string {
			claims := fmt.Sprintf(`{"resource":%q,"user_id":"%d","exp":%d}`, scope, s.number(viewer, "user"), expiry(viewer))
			token := encode(`{"alg":"HS512","typ":"JWT"}`) + "." + encode(claims) + "." + s.base64(viewer, claims)
			return "https://" + scope + "?" + s.issue(viewer, scope, name+"="+token+rest)
		}
	}
	final := signed(file, "token", "&content_type=video%2Fmp4")
	s.cookies = func(viewer int) []*http.Cookie {
		return []*http.Cookie{s.session(viewer, "canvas_session", s.pageHost)}
	}
	s.playsFile(final)
	s.plays(byElement, forAll("https://"+s.pageHost+download))
	s.mediaLacksCookies = true
	s.route(s.pageHost+download, s.byCookie("canvas_session"), redirect(signed(between, "sf_verifier", "")))
	s.route(between, s.byQuery, redirect(final))
	s.route(file, s.byQuery, s.whole(static(mp4)))
}

func panopto(s *Site) {
	const folder = panoptoHost + "/sessions/" + recording + "/" + track + ".hls/"
	query := func(viewer int) string {
		return "?" + s.issue(viewer, folder, "InvocationID="+s.uuid(viewer, "invocation")+
			"&tid=00000000-0000-0000-0000-000000000000&StreamID="+track+"&ServerName="+s.pageHost)
	}
	s.hasFragments(true)
	s.plays(byHLS, func(viewer int) string { return "https://" + folder + "master.m3u8" + query(viewer) })
	s.address = func(viewer, _ int) string { return "https://" + folder + "220000/fragmented.mp4" + query(viewer) }
	s.route(folder+"master.m3u8", s.byQuery, playlist(func(viewer int) string {
		return masterPlaylist("220000/index.m3u8" + query(viewer))
	}))
	s.route(folder+"220000/index.m3u8", s.byQuery, playlist(func(viewer int) string {
		return s.mediaPlaylist(viewer, "https://"+folder+"220000/")
	}))
	s.route(folder+"220000/fragmented.mp4", s.byQuery, s.whole(static(mp4)))
}

// kaltura gives odd and even viewers the fields of playManifest in different orders, as its players do.
func kaltura(s *Site) {
	const (
		manifest = kalturaAPI + "/p/1234561/sp/123456100/playManifest/"
		folder   = kalturaCDN + "/scf/hls/p/1234561/sp/123456100/serveFlavor/entryId/1_week1abc/v/1/ev/4/flavorId/1_flavor72/name/a.mp4/"
	)
	orders := []string{
		"entryId/1_week1abc/protocol/https/format/applehttp/flavorIds/1_flavor72/ks/{token}/a.m3u8",
		"entryId/1_week1abc/ks/{token}/flavorIds/1_flavor72/format/applehttp/protocol/https/a.m3u8",
	}
	query := func(viewer int) string { return "?" + s.issue(viewer, folder, s.cloudFront(viewer, folder)) }
	s.hasTransportStream(segments)
	s.plays(byHLS, func(viewer int) string {
		fields := strings.Replace(orders[viewer%2], "{token}", s.issue(viewer, manifest, "djJ8"+s.base64(viewer, "ks")), 1)
		return "https://" + manifest + fields + "?uiConfId=23448190&playSessionId=" + s.uuid(viewer, "play") + "&clientTag=html5:v3.17"
	})
	s.address = func(viewer, i int) string {
		return fmt.Sprintf("https://%sseg-%d-v1-a1.ts%s", folder, i+1, query(viewer))
	}
	for _, fields := range orders {
		s.route(manifest+fields, s.byPathPart, playlist(func(viewer int) string {
			return masterPlaylist("https://" + folder + "index.m3u8" + query(viewer))
		}))
	}
	s.route(folder+"index.m3u8", s.byQuery, playlist(func(viewer int) string { return s.mediaPlaylist(viewer, "") }))
	s.route(folder+"{segment}", s.byQuery, s.onePiece(static(transportStream, "Cache-Control", "max-age=8640000")))
}

// echo360 decides by CloudFront's cookies. Its query only says who is watching.
func echo360(s *Site) {
	const folder = echoHost + "/0000." + track + "/" + recording + "/1/"
	query := func(viewer int) string { return "?x-uid=" + s.uuid(viewer, "user") + "&x-instid=" + track }
	s.cookies = func(viewer int) []*http.Cookie {
		return []*http.Cookie{
			{Name: "CloudFront-Key-Pair-Id", Value: keyPair},
			s.session(viewer, "CloudFront-Policy", folder), s.session(viewer, "CloudFront-Signature", folder),
		}
	}
	signedIn := both(s.byCookie("CloudFront-Policy"), s.byCookie("CloudFront-Signature"))
	s.hasFragments(true)
	s.plays(byHLS, func(viewer int) string { return "https://" + folder + "s1_av.m3u8" + query(viewer) })
	s.address = func(viewer, _ int) string { return "https://" + folder + "s1q1.m4s" + query(viewer) }
	s.route(folder+"s1_av.m3u8", signedIn, playlist(func(viewer int) string { return masterPlaylist("s1q1.m3u8" + query(viewer)) }))
	s.route(folder+"s1q1.m3u8", signedIn, playlist(func(viewer int) string { return s.mediaPlaylist(viewer, "https://"+folder) }))
	s.route(folder+"s1q1.m4s", signedIn, s.whole(static("video/iso.segment")))
}

const opencastFile = opencastHost + "/static/mh_default_org/engage-player/" + recording + "/" + track + "/presenter.mp4"

// opencastSender has an ETag with no quotes, which net/http would not match.
func opencastSender() sender {
	const tag = "5d41402a"
	send := static(mp4, "Etag", tag)
	return func(w http.ResponseWriter, r *http.Request, data []byte) {
		if r.Header.Get("If-None-Match") == tag {
			r.Header.Set("If-None-Match", "*")
		}
		if r.Header.Get("If-Range") == tag {
			r.Header.Del("If-Range")
		}
		send(w, r, data)
	}
}

func opencast(s *Site) {
	s.cookies = func(viewer int) []*http.Cookie { return []*http.Cookie{s.session(viewer, "JSESSIONID", opencastHost)} }
	s.playsFile(forAll("https://" + opencastFile))
	s.route(opencastFile, s.byCookie("JSESSIONID"), s.whole(opencastSender()))
}

func opencastSigned(s *Site) {
	s.playsFile(func(viewer int) string {
		policy := fmt.Sprintf(`{"Statement":{"Resource":"https://%s","Condition":{"DateLessThan":%d000}}}`, opencastFile, expiry(viewer))
		query := "policy=" + encode(policy) + "&keyId=demoKeyOne&signature=" + s.hex(viewer, policy, 64)
		return "https://" + opencastFile + "?" + s.issue(viewer, opencastFile, query)
	})
	s.route(opencastFile, s.byQuery, s.whole(opencastSender()))
}

// zoom wants both the signed link and the session that it was made for.
func zoom(s *Site) {
	const file = zoomHost + "/replay02/2024/09/02/" + recording + "/GMT20240902-090000_Recording_1280x720.mp4"
	s.cookies = func(viewer int) []*http.Cookie { return []*http.Cookie{s.session(viewer, "_zm_ssid", zoomHost)} }
	s.playsFile(func(viewer int) string {
		query := "response-content-type=video%2Fmp4&response-cache-control=max-age%3D0%2Cs-maxage%3D86400" +
			"&data=" + s.hex(viewer, "data", 64) + "&s001=yes&cid=aw1&fid=" + s.base64(viewer, "fid") +
			"&s002=" + s.base64(viewer, "s002") + "&tid=v=2.0;clid=aw1;rid=WEB_" + s.hex(viewer, "rid", 32) +
			"&" + s.cloudFront(viewer, file)
		return "https://" + file + "?" + s.issue(viewer, file, query)
	})
	s.route(file, both(s.byQuery, s.byCookie("_zm_ssid")), s.whole(static(mp4, "Cache-Control", "max-age=0,s-maxage=86400")))
}

func coursera(s *Site) {
	const file = courseraHost + "/week1.processed/full/720p/index.mp4"
	s.playsFile(func(viewer int) string {
		query := fmt.Sprintf("Expires=%d&Signature=%s__&Key-Pair-Id=%s", expiry(viewer), s.base64(viewer, file), keyPair)
		return "https://" + file + "?" + s.issue(viewer, file, query)
	})
	s.route(file, s.byQuery, s.whole(static(mp4)))
}
