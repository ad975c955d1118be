package certs_test

import (
	"crypto/ed25519"
	"crypto/x509"
	"fmt"
	"log"
	"os"

	"github.com/potluck-cache/potluck/certs"
)

// Make a machine's CA, sign a host with it, and verify the result as a browser that trusts the root would.
func Example() {
	dir, err := os.MkdirTemp("", "certs")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	ca, err := certs.OpenMachine(dir, []string{"*.video.example"})
	if err != nil {
		log.Fatal(err)
	}
	leaf, err := ca.Leaf("cdn.video.example")
	if err != nil {
		log.Fatal(err)
	}

	browser := x509.VerifyOptions{DNSName: "cdn.video.example", Roots: x509.NewCertPool(), Intermediates: x509.NewCertPool()}
	browser.Roots.AppendCertsFromPEM(ca.PEM())
	intermediate, err := x509.ParseCertificate(leaf.Certificate[1])
	if err != nil {
		log.Fatal(err)
	}
	browser.Intermediates.AddCert(intermediate)
	_, err = leaf.Leaf.Verify(browser)
	fmt.Println("cdn.video.example is trusted:", err == nil)
	fmt.Println("the CA can sign bank.example:", ca.Covers("bank.example"))
	// Output:
	// cdn.video.example is trusted: true
	// the CA can sign bank.example: false
}

// Issue a member's certificate, and check it as another member would.
func ExampleCampus() {
	bundle, err := certs.NewCampus()
	if err != nil {
		log.Fatal(err)
	}
	campus, err := certs.ParseCampus(bundle)
	if err != nil {
		log.Fatal(err)
	}
	key, _, err := ed25519.GenerateKey(nil)
	if err != nil {
		log.Fatal(err)
	}
	der, err := campus.Issue(key, "client")
	if err != nil {
		log.Fatal(err)
	}

	cert, err := x509.ParseCertificate(der)
	if err != nil {
		log.Fatal(err)
	}
	member, err := certs.VerifyMember(campus.Root(), cert)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("role:", member.Role)
	fmt.Println("the id follows from the key:", member.ID == certs.MemberID(key))
	// Output:
	// role: client
	// the id follows from the key: true
}
