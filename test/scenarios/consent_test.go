package scenarios

import (
	"bytes"
	"crypto/tls"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
	"github.com/potluck-cache/potluck/internal/ui/consent"
	"github.com/potluck-cache/potluck/internal/ui/settings"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func callRole[Response, Request any](t *testing.T, dir, method, path string, request Request) (Response, error) {
	t.Helper()
	role, err := admin.Find(dir)
	Check(t, err)
	return admin.Call[Response](t.Context(), role, method, path, request)
}

func propose(t *testing.T, campus *Campus, to *Client, hosts ...string) {
	t.Helper()
	Check(t, settings.PublishRules(t.Context(), campus.Master.Coordinator, configs.HostRules{{Host: hosts[0], Mirrors: hosts[1:]}}))
	Eventually(t, "the proposal", func() bool { return strings.Contains(to.Notices(), hosts[len(hosts)-1]) })
}

func accept(t *testing.T, client *Client, hosts ...string) (consent.Summary, error) {
	return callRole[consent.Summary](t, client.Dir, http.MethodPost, "/api/v1/sites", api.AcceptRequest{Hosts: hosts, Install: true})
}

func sayTrusted(t *testing.T, client *Client) {
	_, err := callRole[consent.Summary](t, client.Dir, http.MethodPost, "/api/v1/sites/trust", api.TrustReport{ByHand: true})
	Check(t, err)
}

func publishOn(campus *Campus, host string) File {
	file := File{URL: "https://" + host + "/talk.mp4", Content: lab.Noise(7, 10_000)}
	campus.Origin.Mux.Handle(host+"/talk.mp4", lab.File(file.Content, "v1"))
	return file
}

func TestAgreeingToASiteByHandNeverBreaksTheEarlierOnes(t *testing.T) {
	t.Parallel()
	campus := New(t)
	client := campus.TrustOrigin(campus.Client("laptop"))
	earlier, proposed, unseen := campus.Publish("old.mp4", 10_000), publishOn(campus, "new.test"), publishOn(campus, "unseen.test")
	cached := func(file File) bool {
		t.Helper()
		client.Viewer.Transport.CloseIdleConnections()
		return client.Download(file) != Served{}
	}
	pac := func() string {
		response, err := http.Get("http://" + client.Address + "/proxy.pac")
		Check(t, err)
		defer response.Body.Close()
		script, _ := io.ReadAll(response.Body)
		return string(script)
	}
	propose(t, campus, client, "new.test", "*.com", "unseen.test")
	for host, want := range map[string]string{"bank.test": "does not propose", "*.com": "whole top-level", "https://x/": "not a host pattern"} {
		_, err := accept(t, client, "new.test", host)
		Contains(t, host, fmt.Sprint(err), want)
	}
	Equal(t, "in the PAC file before agreeing", strings.Contains(pac(), "new.test"), false)

	_, err := accept(t, client, "NEW.test")
	Check(t, err)
	Contains(t, "the notice", client.Notices(), "by hand, import `"+client.Dir)
	Equal(t, "cached with the old root", [2]bool{cached(earlier), cached(proposed)}, [2]bool{true, false})
	roots := client.Viewer.Transport.TLSClientConfig.RootCAs
	Check(t, client.Stop())
	client = campus.Client("laptop")
	client.Viewer.Transport.TLSClientConfig.RootCAs = roots
	Equal(t, "the same after a restart", [2]bool{cached(earlier), cached(proposed)}, [2]bool{true, false})

	sayTrusted(t, client)
	stale := client.Viewer
	client.Viewer = NewViewer(t, client.Address, client.Dir)
	campus.TrustOrigin(client)
	Equal(t, "cached with the new root", [3]bool{cached(earlier), cached(proposed), cached(unseen)}, [3]bool{true, true, false})
	Contains(t, "the PAC file", pac(), "new.test")

	client.Viewer = stale
	stale.Transport.CloseIdleConnections()
	Contains(t, "a program that kept the old root", fmt.Sprint(stale.Download(t.Context(), proposed.URL, proposed.Content)), "certificate")
	Eventually(t, "its refusal to be heard", func() bool { return strings.Contains(client.Notices(), "refused the new CA") })
	Equal(t, "cached at its next try", [2]bool{cached(earlier), cached(proposed)}, [2]bool{true, false})

	_, err = callRole[consent.Summary](t, client.Dir, http.MethodDelete, "/api/v1/sites/new.test", admin.None{})
	Check(t, err)
	Equal(t, "in the PAC file once removed", strings.Contains(pac(), "new.test"), false)
	_, err = callRole[consent.Summary](t, client.Dir, http.MethodDelete, "/api/v1/sites/"+lab.SiteHost, admin.None{})
	Contains(t, "removing a configured host", fmt.Sprint(err), "listed by cache-host")
}

func TestGatewayOpensANewSiteOnlyOnceItsDevicesHaveTheCA(t *testing.T) {
	t.Parallel()
	campus := New(t)
	gateway := campus.Gateway("gateway", func(c *configs.Client) { c.TransparentHTTPS = "127.0.0.1:0" })
	opened := func(host string) bool {
		t.Helper()
		roots := campus.TrustOrigin(gateway).Viewer.Transport.TLSClientConfig.RootCAs
		conn, err := tls.Dial("tcp", gateway.Status(t.Context()).Gateway.HTTPS, &tls.Config{ServerName: host, RootCAs: roots})
		Check(t, err)
		defer conn.Close()
		fmt.Fprintf(conn, "HEAD / HTTP/1.0\r\nHost: %s\r\n\r\n", host) // a device that sends nothing is taken to refuse the CA
		_, err = io.ReadAll(conn)
		Check(t, err)
		chain := conn.ConnectionState().VerifiedChains[0]
		originRoot, _ := pem.Decode(campus.Origin.CA)
		return !bytes.Equal(chain[len(chain)-1].Raw, originRoot.Bytes)
	}
	propose(t, campus, gateway, "new.test")

	sites, err := accept(t, gateway, "new.test")

	Check(t, err)
	Contains(t, "what is left to do", sites.LeftToDo(), "to the devices in --intercept")
	Equal(t, "opened for a device with the old CA", [2]bool{opened(lab.SiteHost), opened("new.test")}, [2]bool{true, false})
	gateway.Viewer = NewViewer(t, gateway.Address, gateway.Dir)
	Equal(t, "and with the new one, during the rollout", [2]bool{opened(lab.SiteHost), opened("new.test")}, [2]bool{true, false})
	sayTrusted(t, gateway)
	Equal(t, "and after it", [2]bool{opened(lab.SiteHost), opened("new.test")}, [2]bool{true, true})
}
