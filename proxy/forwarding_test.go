package proxy_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// sendRaw writes a request by hand, since net/http would change its target.
func sendRaw(t *testing.T, client *Client, method, target, field string) string {
	conn, reader := connect(t, client, lab.SiteHost+":80", method+" "+target+" HTTP/1.1\r\nHost: "+lab.SiteHost+"\r\n"+field+"\r\n")
	defer conn.Close()
	response, err := http.ReadResponse(reader, nil)
	Check(t, err)
	body, err := io.ReadAll(response.Body)
	Check(t, err)
	return fmt.Sprint(response.StatusCode, " ", string(body))
}

func TestPathReachesTheOriginAsItWasWritten(t *testing.T) {
	campus := Alone(t)
	campus.Origin.Mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=60")
		io.WriteString(w, r.RequestURI)
	})
	client := campus.Client("client")
	for _, target := range []string{"/acl=a%2Fb|c^d/{x}?q=|", "/acl=a/b|c^d/{x}?q=|", "/plain%2Fpath"} {
		Equal(t, "the target", sendRaw(t, client, "GET", target, ""), "200 "+target)
	}
}

func TestMaxForwardsCountsDown(t *testing.T) {
	campus := Alone(t)
	campus.Origin.Mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		io.WriteString(w, "origin "+r.Header.Get("Max-Forwards"))
	})
	client := campus.Client("client")
	for request, want := range map[string]string{
		"OPTIONS 3": "200 origin 2", "TRACE 1": "200 origin 0", "GET 0": "200 origin 0", "OPTIONS x": "200 origin x", "OPTIONS 0": "200 ", "TRACE 0": "501 ",
	} {
		method, hops, _ := strings.Cut(request, " ")
		Equal(t, request, sendRaw(t, client, method, "/", "Max-Forwards: "+hops+"\r\n"), want)
	}
}
