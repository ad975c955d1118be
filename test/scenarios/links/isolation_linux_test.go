package links

import (
	"strings"
	"testing"
	"time"

	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestIsolatedLaptopsShareThroughTheMaster(t *testing.T) {
	tr, inside := sandboxedTrial(t)
	if !inside {
		sandbox := Sandbox(t, "-test.v", "-test.timeout=3m", "-test.run=^"+t.Name()+"$")
		sandbox.Env = newTrial(t).environment(t)
		if output, err := sandbox.CombinedOutput(); err != nil || !strings.Contains(string(output), "--- PASS: "+t.Name()+" ") {
			t.Fatalf("%v\n%s", err, output)
		}
		return
	}
	enterSandbox(t)
	for name, isolation := range map[string]isolation{"firewall": firewall, "isolation": clientIsolation} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			shareWhileIsolated(t, tr, newNetwork(t, name, idleUplink, isolation))
		})
	}
}

// shareWhileIsolated leaves the links unshaped, and judges only bytes.
func shareWhileIsolated(t *testing.T, tr trial, n *network) {
	site := newSite(t)
	site.publishLecture(3)
	origin := site.serve(n.origin, tr.Logs, false)
	campus := newCampus(n, site, tr.Binary, tr.Logs)
	holder := campus.client(n.laptop("holder", wifi))
	viewer := campus.client(n.laptop("viewer", wifi), "--peer-patience", "10s") // so that a busy machine changes nothing

	peerPort := holder.address + ":8418"
	Equal(t, "the neighbour connects", viewer.reaches(peerPort, 300*ms), false)
	if n.isolation == clientIsolation {
		Equal(t, "the master connects", campus.master.reaches(peerPort, 10*time.Second), true)
	} else {
		Equal(t, "the master connects", campus.master.reaches(peerPort, 300*ms), false)
	}
	Eventually(t, "the holder to have a relay", func() bool { return holder.status().Client.Relay != "" })
	Check(t, holder.player().watch(t.Context(), low, maxBuffered))
	campus.awaitHoldings(1)

	player := viewer.player()
	Check(t, player.watch(t.Context(), low, maxBuffered))
	played, fromPeers, relayed := player.seen().Bytes, viewer.status().Client.Served["peer"], campus.master.status().Relay.Bytes
	campus.stop()
	written := origin.writtenSince(cost{}).Bytes
	if fromPeers < played*9/10 || relayed < fromPeers || written > played*11/10 {
		t.Errorf("each played %d bytes: %d came from the neighbour, the relay carried %d, and the origin wrote %d",
			played, fromPeers, relayed, written)
	}
}
