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

	"github.com/potluck-cache/potluck/internal/httpserve"
)

func proxyAddress(proxy *url.URL) string { return withPort(proxy.Host, usualPort(proxy.Scheme)) }

// tunnelThroughProxy asks the upstream proxy for a tunnel. goproxy's own dialer
// for this takes no context and no roots, so it could neither time out nor verify.
func (u *Upstream) tunnelThroughProxy(ctx context.Context, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	proxy := u.options.Proxy
	conn, err := u.dialFirstHop(ctx, "tcp", proxyAddress(proxy))
	if err != nil {
		return nil, fmt.Errorf("reaching the upstream proxy: %w", err)
	}
	if proxy.Scheme == "https" {
		config := u.tls.Clone()
		config.ServerName = proxy.Hostname()
		conn = tls.Client(conn, config)
	}
	stop := context.AfterFunc(ctx, func() { conn.SetDeadline(time.Unix(1, 0)) })
	early, err := askForTunnel(conn, proxy.User, address)
	if !stop() || err != nil {
		conn.Close()
		return nil, fmt.Errorf("the upstream proxy %s gave no tunnel: %w", proxy.Host, errors.Join(err, ctx.Err()))
	}
	return &replayConn{Conn: conn, pending: early}, nil
}

// askForTunnel returns any bytes of the tunnel that arrived with the answer.
func askForTunnel(conn net.Conn, user *url.Userinfo, address string) (early []byte, err error) {
	request := &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: address}, Host: address, Header: http.Header{}}
	if user != nil {
		password, _ := user.Password()
		request.Header.Set("Proxy-Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)))
	}
	if err := request.Write(conn); err != nil {
		return nil, err
	}
	reader := bufio.NewReader(io.LimitReader(conn, httpserve.MaxHeaderBytes))
	answer, err := http.ReadResponse(reader, request)
	switch {
	case err != nil:
		return nil, err
	case answer.StatusCode == http.StatusProxyAuthRequired:
		return nil, errors.New("it wants other credentials; write them as --upstream-proxy http://USER:PASSWORD@HOST:PORT")
	case answer.StatusCode/100 != 2:
		return nil, fmt.Errorf("it answered %s", answer.Status)
	}
	return reader.Peek(reader.Buffered())
}
