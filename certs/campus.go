package certs

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/hex"
	"errors"
	"fmt"
	"time"
)

const (
	campusLife = 30 * 365 * 24 * time.Hour
	memberLife = 90 * 24 * time.Hour
)

// Campus is the CA that the masters use to sign members.
type Campus struct {
	root *x509.Certificate
	key  crypto.Signer
}

// Member is what a member certificate says about its holder.
type Member struct {
	ID      string
	Role    string
	Key     ed25519.PublicKey
	Expires time.Time
}

// NewCampus makes a campus CA and returns it, key included, in the form that ParseCampus reads.
func NewCampus() ([]byte, error) {
	public, key, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		return nil, err
	}
	root, err := sign(&x509.Certificate{
		Subject:               pkix.Name{CommonName: "Potluck campus"},
		IsCA:                  true,
		BasicConstraintsValid: true,
		MaxPathLenZero:        true,
		KeyUsage:              x509.KeyUsageCertSign,
	}, campusLife, public, nil, key)
	if err != nil {
		return nil, err
	}
	return encodeBundle(key, root)
}

// ParseCampus reads the result of NewCampus.
func ParseCampus(bundle []byte) (*Campus, error) {
	key, chain, err := decodeBundle(bundle)
	if err != nil {
		return nil, fmt.Errorf("reading the campus CA: %w", err)
	}
	return &Campus{root: chain[0], key: key}, nil
}

// Root returns the certificate that members check each other against.
func (c *Campus) Root() *x509.Certificate { return c.root }

// Issue signs a member certificate and returns it as DER.
func (c *Campus) Issue(key ed25519.PublicKey, role string) ([]byte, error) {
	cert, err := sign(&x509.Certificate{
		Subject:     pkix.Name{CommonName: MemberID(key), OrganizationalUnit: []string{role}},
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}, memberLife, key, c.root, c.key)
	if err != nil {
		return nil, err
	}
	return cert.Raw, nil
}

// MemberID derives a member's id from its key, so the id is random and survives renewal.
func MemberID(key ed25519.PublicKey) string {
	sum := sha256.Sum256(key)
	return hex.EncodeToString(sum[:10])
}

// VerifyMember checks that root signed cert. Expiry is left to the caller,
// because a renewal and an old receipt both come with an expired certificate.
func VerifyMember(root, cert *x509.Certificate) (Member, error) {
	if err := cert.CheckSignatureFrom(root); err != nil {
		return Member{}, fmt.Errorf("the certificate is not from this campus: %w", err)
	}
	return ReadMember(cert)
}

// ReadMember reads a certificate that has already passed VerifyMember.
func ReadMember(cert *x509.Certificate) (Member, error) {
	key, ok := cert.PublicKey.(ed25519.PublicKey)
	if !ok || cert.IsCA || len(cert.Subject.OrganizationalUnit) != 1 {
		return Member{}, errors.New("the certificate is not a member's")
	}
	return Member{ID: MemberID(key), Role: cert.Subject.OrganizationalUnit[0], Key: key, Expires: cert.NotAfter}, nil
}
