// Package certs holds Potluck's two certificate authorities. A Machine signs
// the hosts that one computer intercepts, and is the one a browser trusts. A
// Campus signs members for mutual TLS, and is never put in a browser.
package certs

import (
	"crypto"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"time"
)

// backdate covers clocks that run a little behind the signer's.
const backdate = time.Hour

// knownPast is a time that has passed wherever this code runs.
var knownPast = time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)

// sign issues template for key. A nil issuer makes it self-signed.
func sign(
	template *x509.Certificate, life time.Duration, key crypto.PublicKey, issuer *x509.Certificate, signer crypto.Signer,
) (*x509.Certificate, error) {
	template.NotBefore = time.Now().Add(-backdate)
	template.NotAfter = template.NotBefore.Add(life)
	// A CA outlives any correction of the clock that made it, so it must be valid whichever way that was wrong.
	if template.IsCA && template.NotBefore.After(knownPast) {
		template.NotBefore = knownPast
	} else if template.IsCA {
		template.NotAfter = knownPast.Add(life)
	}
	if issuer == nil {
		issuer = template
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer, key, signer)
	if err != nil {
		return nil, err
	}
	return x509.ParseCertificate(der)
}

func certificatePEM(der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
}

// encodeBundle puts a key and its chain in one text, so that they are saved together or not at all.
func encodeBundle(key crypto.Signer, chain ...*x509.Certificate) ([]byte, error) {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	bundle := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})
	for _, cert := range chain {
		bundle = append(bundle, certificatePEM(cert.Raw)...)
	}
	return bundle, nil
}

func decodeBundle(bundle []byte) (crypto.Signer, []*x509.Certificate, error) {
	pair, err := tls.X509KeyPair(bundle, bundle)
	if err != nil {
		return nil, nil, err
	}
	chain := make([]*x509.Certificate, len(pair.Certificate))
	for i, der := range pair.Certificate {
		if chain[i], err = x509.ParseCertificate(der); err != nil {
			return nil, nil, err
		}
	}
	return pair.PrivateKey.(crypto.Signer), chain, nil
}
