package proxy_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// post starts a POST of ten bytes over HTTP/1.1, and sends only the first five.
func post(t *testing.T, client *Client, path string) (net.Conn, *http.Response) {
	conn, reader := connect(t, client, lab.SiteHost+":80", "POST "+path+" HTTP/1.1\r\nHost: "+lab.SiteHost+"\r\nContent-Length: 10\r\n\r\nfirst")
	conn.SetDeadline(time.Now().Add(20 * time.Second))
	response, err := http.ReadResponse(reader, nil)
	Check(t, err)
	return conn, response
}

func TestAnswerThatBeginsBeforeItsRequestEndsIsWhole(t *testing.T) {
	campus := Alone(t)
	campus.Origin.Mux.HandleFunc("/echo", func(w http.ResponseWriter, r *http.Request) {
		control := http.NewResponseController(w)
		control.EnableFullDuplex()
		io.WriteString(w, "got ")
		control.Flush()
		io.Copy(w, r.Body)
	})
	conn, response := post(t, campus.Client("client"), "/echo")
	io.WriteString(conn, " half")
	body, err := io.ReadAll(response.Body)
	Check(t, err)
	Equal(t, "the answer", string(body), "got first half")
	Equal(t, "the connection's end is announced", response.Close, true)
}

func TestPostsKeepTheirConnectionAndTheirAnswers(t *testing.T) {
	campus := Alone(t)
	campus.Origin.Mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		for range 4 {
			w.Write(body)
			http.NewResponseController(w).Flush()
		}
	})
	client := campus.Client("client")
	for i := range 300 {
		body := fmt.Sprintf("%2000d", i)
		reply := client.Do(http.MethodPost, "http://"+lab.MediaHost+"/", []byte(body))
		if reply.Err != nil || len(reply.Bytes) != 4*len(body) || reply.Close {
			t.Fatalf("answer %d has %d bytes, the error %v and the headers %v", i, len(reply.Bytes), reply.Err, reply.Header)
		}
	}
}
