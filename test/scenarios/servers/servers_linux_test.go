package servers

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestRclonesPartWithStatus200IsNotTakenForTheFile(t *testing.T) {
	s, content := NewServer(t), lab.Noise(1, 3*mib)
	if help, _ := exec.Command(Tool(t, "rclone"), "serve", "s3", "--help").Output(); !bytes.Contains(help, []byte("--auth-key")) {
		Missing(t, "rclone 1.65 or later")
	}
	s.Put("www/bucket/lecture.mp4", content)
	s.Run("rclone", "serve", "s3", s.Path("www"), "--addr", s.Address, "--config", os.DevNull, "--cache-dir", s.Path("cache"))
	campus, file := New(t), File{URL: plainSite + "/bucket/lecture.mp4", Content: content}
	wget := func(client *Client) Served {
		saved := filepath.Join(t.TempDir(), "saved")
		served := client.Measure(func() {
			Run(t, "wget", "--no-config", "-q", "--tries=1", "-e", "http_proxy="+client.Address, "-e", "no_proxy=nowhere", "-O", saved, file.URL)
		})
		data, err := os.ReadFile(saved)
		Check(t, err)
		Check(t, lab.Compare(bytes.NewReader(data), content))
		return served
	}
	first := campus.Client("first", s.Behind)
	part := first.Get(file.URL, "Range", "bytes=5-9", "Cache-Control", "no-store")
	Equal(t, "rclone's own answer to a range", fmt.Sprint(part.StatusCode, " ", part.Header.Get("Content-Range")), "200 bytes 5-9/3145728")

	first.Get(file.URL, "Range", "bytes=0-99")
	Equal(t, "the first viewer", wget(first), Served{Disk: 100, Origin: 3*mib - 100})
	campus.Announced(1)
	Equal(t, "the second", wget(campus.Client("second", s.Behind)), Served{Peer: 3 * mib})
}

func TestApachesErrorPageDoesNotOutlastTheUpload(t *testing.T) {
	s := NewServer(t)
	s.Put("www/missing.html", strings.NewReader("<p>Not here."))
	s.Apache("ErrorDocument 404 /missing.html")
	client, file := Alone(t).Client("viewer", s.Behind), File{URL: plainSite + "/lecture.mp4", Content: lab.Noise(1, mib)}
	early := client.Get(file.URL)
	Equal(t, "a dated 404", early.StatusCode == http.StatusNotFound && early.Header.Get("Last-Modified") != "", true)
	s.Put("www/lecture.mp4", file.Content)
	client.Download(file)
}

func TestApachesWithAnETagEachGiveAWholeFileAndNeverAMix(t *testing.T) {
	s, content := NewServer(t), lab.Noise(1, 5*mib)
	edited := Slice(content, 0, content.Size())
	edited[mib/2]++
	edited[4*mib]++
	for name, copies := range map[string][]lab.Content{"same.mp4": {content, content}, "edited.mp4": {content, bytes.NewReader(edited)}} {
		s.Put("www/a/"+name, copies[0])
		s.Put("www/b/"+name, copies[1])
	}
	// The copies stand for two servers. Their inodes differ, and with them their ETags.
	s.Apache("FileETag INode MTime Size\nRewriteEngine on\nRewriteCond DIR/switched -f\nRewriteRule ^/(.*) /b/$1 [L]\nRewriteRule ^/(.*) /a/$1")
	client := Alone(t).Client("viewer", s.Behind)
	tag := client.Get(plainSite+"/same.mp4", "Range", "bytes=0-1048575").Header.Get("Etag")
	client.Get(plainSite+"/edited.mp4", "Range", "bytes=0-1048575")
	s.Put("switched", strings.NewReader(""))

	client.Download(File{URL: plainSite + "/same.mp4", Content: content})
	Equal(t, "the ETags differ", client.Get(plainSite+"/same.mp4", "Range", "bytes=0-0").Header.Get("Etag") != tag, true)
	if reply := client.Get(plainSite + "/edited.mp4"); reply.Err == nil && !bytes.Equal(reply.Bytes, edited) {
		t.Error("two versions were mixed")
	}
	client.Download(File{URL: plainSite + "/edited.mp4", Content: bytes.NewReader(edited)})
}

func TestNginxCompressesForAListedHost(t *testing.T) {
	s := NewServer(t)
	s.Put("www/captions.json", strings.NewReader(strings.Repeat(`{"text": "the same again"},`, 40_000)))
	s.Nginx("listen ADDRESS; gzip on; gzip_types application/json;")
	client := Alone(t).Client("viewer", s.Behind)
	unlisted := client.Get("http://unlisted.test/captions.json", "Accept-Encoding", "gzip")
	listed := client.Get(plainSite+"/captions.json", "Accept-Encoding", "gzip")
	Equal(t, "the encoding", listed.Header.Get("Content-Encoding"), "gzip")
	Equal(t, "the size", len(listed.Bytes), len(unlisted.Bytes))
}

func TestNoPostIsLostWhenNginxRetiresAConnection(t *testing.T) {
	s := NewServer(t)
	var arrived atomic.Int64
	echo := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		arrived.Add(1)
		body, _ := io.ReadAll(r.Body)
		w.Write(body)
	}))
	defer echo.Close()
	certify(t, s, "http://127.0.0.1/unused")
	s.Nginx("listen ADDRESS ssl http2; ssl_certificate DIR/chain.pem; ssl_certificate_key DIR/site.key; keepalive_requests 20; " +
		"client_body_buffer_size 1m; location / { proxy_pass " + echo.URL + "; }")
	client := Alone(t).Client("viewer", s.Behind, trusting(s))
	const posters, each = 6, 34
	var posting sync.WaitGroup
	for poster := range uint64(posters) {
		posting.Go(func() {
			for i := range int64(each) {
				body := lab.Noise(poster, 1+i*3000)
				response, err := client.Viewer.Do(t.Context(), http.MethodPost, site+"/progress", bytes.NewReader(Slice(body, 0, body.Size())))
				if err == nil {
					err = lab.Compare(response.Body, body)
					response.Body.Close()
				}
				if err != nil {
					t.Error(err)
				}
			}
		})
	}
	posting.Wait()
	Equal(t, "posts that arrived", arrived.Load(), posters*each)
}

func TestChromiumPlaysFromAnNginxWhoseTLSGoRefuses(t *testing.T) {
	for name, settings := range map[string]string{
		"a missing intermediate": "ssl_certificate DIR/site.pem;",
		"RSA key exchange":       "ssl_certificate DIR/chain.pem; ssl_protocols TLSv1.2; ssl_ciphers AES128-GCM-SHA256;",
	} {
		t.Run(name, func(t *testing.T) {
			s := NewServer(t)
			issuers := httptest.NewServer(http.FileServer(http.Dir(s.Dir)))
			defer issuers.Close()
			certify(t, s, issuers.URL+"/issuer.der")
			s.Put("www/clip.mp4", lab.Clip("clip").Tracks[0].Content)
			s.Put("www/index.html", strings.NewReader(`<video muted src="clip.mp4"></video>`))
			s.Nginx("listen ADDRESS ssl; ssl_certificate_key DIR/site.key; " + settings)
			client := Alone(t).Client("viewer", s.Behind, trusting(s))

			browser := StartBrowser(t, s.Path("root.pem"), chromedp.Flag("proxy-pac-url", "http://"+client.Address+"/proxy.pac"),
				chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
			browser.Open(site)
			Equal(t, "it plays", Eval[bool](browser, `document.querySelector('video').play().then(() => true)`), true)
			Contains(t, "the notice", client.Notices(), "HTTPS to "+lab.SiteHost+" is tunnelled")
		})
	}
}
