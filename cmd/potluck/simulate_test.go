package main

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"testing"

	"github.com/potluck-cache/potluck/internal/demo/simulate"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestSimulateComparesSchemesAndPlotsThem(t *testing.T) {
	plot := filepath.Join(t.TempDir(), "saved.svg")
	says(t, potluck(t, 0, "simulate", "--users", "20", "--days", "2", "--uptime", "0.5", "--plot", plot), "awake 50%", "Potluck with a gateway", "100%")
	drawn, err := os.ReadFile(plot)
	Check(t, err)
	var svg struct {
		Lines []struct{} `xml:"polyline"`
	}
	Check(t, xml.Unmarshal(drawn, &svg))
	Equal(t, "lines", len(svg.Lines), 5)
	Equal(t, "schemes with no gateway", len(decoded[[]simulate.Result](t, potluck(t, 0, "simulate", "--users", "5", "--gateway", "0", "--json"))), 4)

	log := filepath.Join(t.TempDir(), "access.log")
	const request = " TCP_MISS/200 1000000 GET http://v.example/a.mp4 - HIER_DIRECT/198.51.100.1 video/mp4\n"
	Check(t, os.WriteFile(log, []byte("1700000000.0 5 192.0.2.1"+request+"1700000600.0 5 192.0.2.2"+request), 0o600))
	says(t, potluck(t, 0, "simulate", "--squid-log", log, "--uptime", "100%"), "2 users", "98.0%")

	says(t, potluck(t, 1, "simulate", "--squid-log", plot), "native format")
	says(t, potluck(t, 2, "simulate", "--uptime", "40"), "40%")
	says(t, potluck(t, 2, "simulate", "--zipf", "1"), "below 1")
	says(t, potluck(t, 2, "simulate", "--users", "1000000"), "lower --users")
}
