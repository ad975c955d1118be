package dnsredirect_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/potluck-cache/potluck/dnsredirect"
)

// Send a video site's hosts to one gateway, then to another while the server runs.
func Example() {
	server, err := dnsredirect.New(dnsredirect.Options{})
	if err != nil {
		log.Fatal(err)
	}
	listener, err := dnsredirect.Listen("127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	stopped := make(chan error)
	go func() { stopped <- server.Serve(ctx, listener) }()

	for _, gateway := range []string{"192.0.2.10", "192.0.2.20"} {
		record := dnsredirect.Record{Name: "*.video.example", Targets: []dnsredirect.Target{{Address: netip.MustParseAddr(gateway)}}}
		if err := server.SetRecords([]dnsredirect.Record{record}); err != nil {
			log.Fatal(err)
		}
		query := new(dns.Msg).SetQuestion("cdn.video.example.", dns.TypeA)
		response, err := dns.Exchange(query, listener.Addr().String())
		if err != nil {
			log.Fatal(err)
		}
		for _, answer := range response.Answer {
			fmt.Println(answer.Header().Name, "is at", dns.Field(answer, 1))
		}
	}

	stop()
	if err := <-stopped; err != nil {
		log.Fatal(err)
	}
	// Output:
	// cdn.video.example. is at 192.0.2.10
	// cdn.video.example. is at 192.0.2.20
}
