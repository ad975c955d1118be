package sniff_test

import (
	"io"
	"net"
	"testing"

	"github.com/potluck-cache/potluck/internal/web/sniff"
)

func TestPeekedBytesAreReadAgainAndAHalfCloseLeavesTheOtherWayOpen(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	client, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	accepted, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	conn := &sniff.Conn{Conn: accepted}
	defer conn.Close()

	io.WriteString(client, "GET /")
	if start, err := conn.Peek(3); string(start) != "GET" {
		t.Errorf("peeked %q, %v", start, err)
	}
	conn.CloseWrite()
	if answer, err := io.ReadAll(client); len(answer) > 0 || err != nil {
		t.Errorf("the client read %q, %v", answer, err)
	}
	io.WriteString(client, "a")
	sniff.CloseWrite(client)
	if _, err := conn.Peek(99); err == nil {
		t.Error("more was peeked than was sent")
	}
	if all, err := io.ReadAll(conn); string(all) != "GET /a" {
		t.Errorf("read %q, %v", all, err)
	}
}
