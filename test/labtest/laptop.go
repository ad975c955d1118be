package labtest

import (
	"context"
	"os"
	"sync/atomic"
	"testing"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/host/laptop"
	"github.com/potluck-cache/potluck/internal/node"
)

// The processes that tests start inherit these, so that none depends on the battery or the link of the machine that runs it.
func init() {
	os.Setenv("POTLUCK_UPLOAD_ON_LOW_BATTERY", "true")
	os.Setenv("POTLUCK_UPLOAD_ON_METERED", "true")
}

// Laptop is a client whose battery and link the test controls.
type Laptop struct {
	*Client
	state atomic.Pointer[laptop.State]
}

// NewLaptop starts a client that is plugged in and not metered. start is a campus's Client or Gateway.
func NewLaptop(t testing.TB, start func(string, ...func(*configs.Client)) *Client, name string, changes ...func(*configs.Client)) *Laptop {
	t.Helper()
	// The lab's clients read no battery, so one is enrolled and then started again with a reader.
	var config configs.Client
	enrolled := start(name, append(changes, func(c *configs.Client) { config = *c })...)
	Check(t, enrolled.Stop())
	l := &Laptop{}
	l.state.Store(&laptop.State{})
	env := enrolled.Env
	env.ReadLaptop = func(context.Context) laptop.State { return *l.state.Load() }
	started, err := node.StartClient(config, env)
	Check(t, err)
	t.Cleanup(func() { Check(t, started.Stop()) })
	Eventually(t, name+" to be ready", started.Ready)
	l.Client = &Client{&lab.Client{Client: started, Wire: enrolled.Wire}, NewViewer(t, started.Address, started.Dir), t}
	return l
}

// Become changes the state, and has the client read it at once.
func (l *Laptop) Become(state laptop.State) {
	l.state.Store(&state)
	l.CheckLaptop(l.t.Context())
}
