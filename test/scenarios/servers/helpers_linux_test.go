package servers

import (
	"testing"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

const (
	mib       = 1 << 20
	plainSite = "http://" + lab.SiteHost
	site      = "https://" + lab.SiteHost
)

// certify makes DIR/root.pem, an intermediate, and a key and certificate for the site that name issuerURL.
func certify(t *testing.T, s *Server, issuerURL string) {
	issue := func(name, subject, issuer string, extensions ...string) {
		args := []string{"req", "-x509", "-nodes", "-newkey", "rsa:2048", "-days", "7", "-subj", "/CN=" + subject, "-keyout", s.Path(name + ".key"), "-out", s.Path(name + ".pem")}
		if issuer != "" {
			args = append(args, "-CA", s.Path(issuer+".pem"), "-CAkey", s.Path(issuer+".key"))
		}
		for _, extension := range extensions {
			args = append(args, "-addext", extension)
		}
		Run(t, "openssl", args...)
	}
	issue("root", "Test root", "")
	issue("issuer", "Test issuer", "root")
	issue("site", lab.SiteHost, "issuer", "basicConstraints=CA:FALSE", "subjectAltName=DNS:"+lab.SiteHost, "authorityInfoAccess=caIssuers;URI:"+issuerURL)
	Run(t, "openssl", "x509", "-in", s.Path("issuer.pem"), "-outform", "DER", "-out", s.Path("issuer.der"))
	Run(t, "sh", "-c", `cat "$0/site.pem" "$0/issuer.pem" >"$0/chain.pem"`, s.Dir)
}

func trusting(s *Server) func(*configs.Client) {
	return func(c *configs.Client) { c.UpstreamCA = s.Path("root.pem") }
}
