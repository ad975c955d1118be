package httpserve

import (
	"io"
	"net"
	"testing"
)

func TestConnectionsPastTheLimitAreClosedAtOnce(t *testing.T) {
	plain, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	listener, accepted := Limit(plain, 1), make(chan net.Conn, 3)
	defer listener.Close()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			conn.Write([]byte("x"))
			accepted <- conn
		}
	}()
	served := func() bool {
		conn, err := net.Dial("tcp", plain.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		_, err = io.ReadFull(conn, make([]byte, 1))
		return err == nil
	}
	if !served() || served() {
		t.Fatal("the first should be served and the second closed")
	}
	if (<-accepted).Close(); !served() {
		t.Error("a closed connection still counts")
	}
}
