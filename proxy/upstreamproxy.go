package proxy

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/potluck-cache/potluck/internal/web/httpserve"
	"github.com/potluck-cache/potluck/internal/web/sniff"
)

func (u *Upstream) dialProxy(ctx context.Context) (net.Conn, error) {
	target, _ := u.reroute(targetOf(u.options.Proxy))
	return u.dial(ctx, "tcp", target, false)
}

func (u *Upstream) connectToProxy(ctx context.Context) (net.Conn, error) {
	conn, err := u.fallback.connect(ctx)
	if err != nil {
		return nil, fmt.Errorf("reaching the upstream proxy: %w", err)
	}
	if u.options.Proxy.Scheme == "https" {
		config := u.tls.Clone()
		config.ServerName = u.options.Proxy.Hostname()
		conn = tls.Client(conn, config)
	}
	return conn, nil
}

// tunnelThroughProxy asks the upstream proxy for a tunnel. goproxy's own dialer
// for this takes no context and no roots, so it could neither time out nor verify.
func (u *Upstream) tunnelThroughProxy(ctx context.Context, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	proxy := u.options.Proxy
	conn, err := u.connectToProxy(ctx)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { conn.SetDeadline(time.Unix(1, 0)) })
	early, err := u.askForTunnel(conn, address)
	if !stop() || err != nil {
		conn.Close()
		return nil, fmt.Errorf("the upstream proxy %s gave no tunnel: %w", proxy.Host, errors.Join(err, ctx.Err()))
	}
	return &sniff.Conn{Conn: conn, Pending: early}, nil
}

// askForTunnel returns any bytes of the tunnel that arrived with the answer.
func (u *Upstream) askForTunnel(conn net.Conn, address string) (early []byte, err error) {
	request := &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: address}, Host: address, Header: http.Header{}}
	if user := u.options.Proxy.User; user != nil {
		password, _ := user.Password()
		request.Header.Set("Proxy-Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)))
	}
	if err := request.Write(conn); err != nil {
		return nil, err
	}
	reader := bufio.NewReader(io.LimitReader(conn, httpserve.MaxHeaderBytes))
	answer, err := http.ReadResponse(reader, request)
	if err != nil {
		return nil, err
	}
	u.proxyAuth.noteAnswer(answer.StatusCode)
	switch {
	case answer.StatusCode == http.StatusProxyAuthRequired:
		return nil, errors.New("it wants other credentials; write them as --upstream-proxy http://USER:PASSWORD@HOST:PORT")
	case answer.StatusCode/100 != 2:
		return nil, fmt.Errorf("it answered %s", answer.Status)
	}
	return reader.Peek(reader.Buffered())
}
