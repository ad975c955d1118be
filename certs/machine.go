package certs

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/base/atomicfile"
	"github.com/potluck-cache/potluck/internal/web/hostmatch"
)

const (
	machineLife = 10 * 365 * 24 * time.Hour
	leafLife    = 7 * 24 * time.Hour
	leafMargin  = 24 * time.Hour
	maxLeaves   = 1024

	machineKeyFile = "ca-key.pem"
	// RootFile is the name, in the data folder, of the certificate that browsers are given.
	RootFile = "ca.pem"
)

// Machine is one computer's interception CA. It can sign only the hosts it was
// made for. Verifiers may ignore name constraints on a root (RFC 5280 §6.2), so
// the root signs one constrained intermediate and its key is then discarded.
type Machine struct {
	root, issuer *x509.Certificate
	issuerKey    crypto.Signer
	leafKey      *ecdsa.PrivateKey

	mu     sync.Mutex
	leaves map[string]*tls.Certificate
}

// OpenMachine loads the CA in dir, or makes one for the host patterns if there
// is none. An existing CA is kept even if it lacks some of them: see Covers.
func OpenMachine(dir string, hosts []string) (*Machine, error) {
	path := filepath.Join(dir, machineKeyFile)
	bundle, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return NewMachine(dir, hosts)
	}
	if err != nil {
		return nil, err
	}
	key, chain, err := decodeBundle(bundle)
	if err == nil && len(chain) != 2 {
		err = errors.New("it does not hold two certificates")
	}
	if err != nil {
		return nil, fmt.Errorf("%s is damaged (%w): delete it to make a new CA, then trust that one in your browser", path, err)
	}
	leafKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	m := &Machine{issuer: chain[0], root: chain[1], issuerKey: key, leafKey: leafKey, leaves: map[string]*tls.Certificate{}}
	if saved, _ := os.ReadFile(filepath.Join(dir, RootFile)); slices.Equal(saved, m.PEM()) {
		return m, nil
	}
	return m, atomicfile.Write(filepath.Join(dir, RootFile), m.PEM())
}

// NewMachine makes a CA for the host patterns, replacing any in dir.
func NewMachine(dir string, hosts []string) (*Machine, error) {
	patterns, err := hostmatch.ParseSet(hosts)
	if err != nil {
		return nil, err
	}
	rootKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	issuerKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	// Trust stores confuse two CAs of the same name.
	name := "Potluck " + rand.Text()[:8]
	root, err := sign(constrainedCA(name, 1, patterns), machineLife, rootKey.Public(), nil, rootKey)
	if err != nil {
		return nil, err
	}
	issuer, err := sign(constrainedCA(name+" issuer", 0, patterns), machineLife, issuerKey.Public(), root, rootKey)
	if err != nil {
		return nil, err
	}
	bundle, err := encodeBundle(issuerKey, issuer, root)
	if err != nil {
		return nil, err
	}
	if err := atomicfile.Write(filepath.Join(dir, machineKeyFile), bundle); err != nil {
		return nil, err
	}
	return OpenMachine(dir, hosts)
}

func constrainedCA(name string, pathLength int, patterns hostmatch.Set) *x509.Certificate {
	ca := &x509.Certificate{
		Subject:                     pkix.Name{CommonName: name},
		IsCA:                        true,
		BasicConstraintsValid:       true,
		MaxPathLen:                  pathLength,
		MaxPathLenZero:              pathLength == 0,
		KeyUsage:                    x509.KeyUsageCertSign,
		ExtKeyUsage:                 []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		PermittedDNSDomainsCritical: true,
	}
	for _, pattern := range patterns {
		host, _ := pattern.Name()
		ip := net.ParseIP(host)
		if ip == nil {
			ca.PermittedDNSDomains = append(ca.PermittedDNSDomains, host)
			continue
		}
		if v4 := ip.To4(); v4 != nil {
			ip = v4
		}
		ca.PermittedIPRanges = append(ca.PermittedIPRanges, &net.IPNet{IP: ip, Mask: net.CIDRMask(8*len(ip), 8*len(ip))})
	}
	// A kind of name that has no constraint at all is unrestricted.
	if len(ca.PermittedDNSDomains) == 0 {
		ca.PermittedDNSDomains = []string{"invalid"}
	}
	if len(ca.PermittedIPRanges) == 0 {
		ca.ExcludedIPRanges = []*net.IPNet{
			{IP: net.IPv4zero.To4(), Mask: net.CIDRMask(0, 32)},
			{IP: net.IPv6zero, Mask: net.CIDRMask(0, 128)},
		}
	}
	return ca
}

// PEM returns the root certificate, for a trust store.
func (m *Machine) PEM() []byte { return certificatePEM(m.root.Raw) }

// Covers reports whether the CA's name constraints allow a host or host pattern.
func (m *Machine) Covers(host string) bool {
	host = hostmatch.Host(host)
	if ip := net.ParseIP(host); ip != nil {
		return slices.ContainsFunc(m.issuer.PermittedIPRanges, func(r *net.IPNet) bool { return r.Contains(ip) })
	}
	return slices.ContainsFunc(m.issuer.PermittedDNSDomains, func(domain string) bool {
		return host == domain || strings.HasSuffix(host, "."+domain)
	})
}

// Problem returns why a browser on this machine would refuse the CA now, or nil.
func (m *Machine) Problem() error {
	const layout = "2 January 2006, 15:04 MST"
	switch now := time.Now(); {
	case now.Before(m.issuer.NotBefore):
		return fmt.Errorf("by this computer's clock, its CA is not valid until %s", m.issuer.NotBefore.Local().Format(layout))
	case now.After(m.root.NotAfter):
		return fmt.Errorf("by this computer's clock, its CA expired on %s", m.root.NotAfter.Local().Format(layout))
	}
	return nil
}

// Leaf returns a short-lived certificate for host, minted again as it nears its end.
func (m *Machine) Leaf(host string) (*tls.Certificate, error) {
	host = hostmatch.Host(host)
	if !m.Covers(host) {
		return nil, fmt.Errorf("this machine's CA was not made for %s", host)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	// The second test catches a clock that was set back.
	if known := m.leaves[host]; known != nil && time.Until(known.Leaf.NotAfter) > leafMargin && time.Now().After(known.Leaf.NotBefore) {
		return known, nil
	}
	template := &x509.Certificate{
		// The host goes in the SAN alone: a common name holds only 64 characters.
		Subject:     pkix.Name{Organization: []string{"Potluck"}},
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	if ip := net.ParseIP(host); ip != nil {
		template.IPAddresses = []net.IP{ip}
	} else {
		template.DNSNames = []string{host}
	}
	leaf, err := sign(template, leafLife, m.leafKey.Public(), m.issuer, m.issuerKey)
	if err != nil {
		return nil, err
	}
	if len(m.leaves) >= maxLeaves {
		clear(m.leaves)
	}
	m.leaves[host] = &tls.Certificate{Certificate: [][]byte{leaf.Raw, m.issuer.Raw}, PrivateKey: m.leafKey, Leaf: leaf}
	return m.leaves[host], nil
}
