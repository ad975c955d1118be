package labtest

import (
	"context"
	"os"
	"sync/atomic"
	"testing"

	"github.com/potluck-cache/potluck/configs"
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

// NewLaptop starts a client that is plugged in and not metered.
func NewLaptop(t testing.TB, start Starter, name string, changes ...func(*configs.Client)) *Laptop {
	t.Helper()
	l := &Laptop{}
	l.state.Store(&laptop.State{})
	read := func(context.Context) laptop.State { return *l.state.Load() }
	l.Client = StartWithEnv(t, start, name, func(env *node.Env) { env.ReadLaptop = read }, changes...)
	return l
}

// Become changes the state, and has the client read it at once.
func (l *Laptop) Become(state laptop.State) {
	l.state.Store(&state)
	l.CheckLaptop(l.t.Context())
}
