package coordinator

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

const (
	raftDir = "raft"
	// raftTimeout is half the library's default, which suits a LAN and elects in about a second.
	raftTimeout   = 500 * time.Millisecond
	keptSnapshots = 2
)

// consensus is this master's Raft node.
type consensus struct {
	*raft.Raft
	store     *raftboltdb.BoltStore
	transport *raft.NetworkTransport
	streams   *raftStreams
	log       hclog.Logger

	mu       sync.Mutex
	stopping bool
	awaited  sync.WaitGroup
}

// startConsensus opens the log in the master's folder. With found set, an empty log starts a cluster of one.
func startConsensus(options MasterOptions, identity *Identity, machine raft.FSM, found bool) (c *consensus, err error) {
	dir := filepath.Join(options.Dir, raftDir)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	c = &consensus{streams: newRaftStreams(options.Address, identity), log: newRaftLogger(options.Log)}
	c.store, err = raftboltdb.New(raftboltdb.Options{Path: filepath.Join(dir, "log.db"), BoltOptions: &bbolt.Options{Timeout: time.Second}})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, fmt.Errorf("another Potluck is using %s: stop it, or give this one its own --data folder", dir)
	}
	if err != nil {
		return nil, fmt.Errorf("opening the Raft log in %s: %w", dir, err)
	}
	c.transport = raft.NewNetworkTransportWithLogger(c.streams, 3, callTimeout, c.log)
	if err := c.start(dir, identity.ID(), machine, found); err != nil {
		return nil, errors.Join(fmt.Errorf("starting Raft in %s: %w", dir, err), c.transport.Close(), c.store.Close())
	}
	return c, nil
}

func (c *consensus) start(dir, id string, machine raft.FSM, found bool) error {
	config := raft.DefaultConfig()
	config.LocalID, config.Logger = raft.ServerID(id), c.log
	config.HeartbeatTimeout, config.ElectionTimeout, config.LeaderLeaseTimeout = raftTimeout, raftTimeout, raftTimeout-time.Millisecond
	snapshots, err := raft.NewFileSnapshotStoreWithLogger(dir, keptSnapshots, config.Logger)
	if err != nil {
		return err
	}
	if found {
		alone := raft.Configuration{Servers: []raft.Server{{ID: config.LocalID, Address: c.transport.LocalAddr()}}}
		err := raft.BootstrapCluster(config, c.store, c.store, snapshots, c.transport, alone)
		if err != nil && !errors.Is(err, raft.ErrCantBootstrap) {
			return err
		}
	}
	if c.Raft, err = raft.NewRaft(config, machine, c.store, c.store, snapshots, c.transport); err != nil {
		return err
	}
	if len(c.servers()) != 1 {
		return nil
	}
	// A lone master has nobody to wait for. Lowering the timeout makes Raft check it at once.
	sooner := c.ReloadableConfig()
	sooner.HeartbeatTimeout = config.LeaderLeaseTimeout
	return c.ReloadConfig(sooner)
}

func (c *consensus) stop() error {
	c.mu.Lock()
	c.stopping = true
	c.mu.Unlock()
	c.awaited.Wait()
	return errors.Join(c.Shutdown().Error(), c.store.Close())
}

// await makes a call that Raft queues, and keeps Raft running until it is
// answered. The library never answers what is in its queues at or after Shutdown.
func (c *consensus) await(call func() raft.Future) error {
	c.mu.Lock()
	if c.stopping {
		c.mu.Unlock()
		return raft.ErrRaftShutdown
	}
	c.awaited.Add(1)
	c.mu.Unlock()
	defer c.awaited.Done()
	return call().Error()
}

func (c *consensus) servers() []raft.Server { return c.GetConfiguration().Configuration().Servers }

// commit returns once a majority has the command and this master has applied it.
func (c *consensus) commit(cmd command) error {
	cmd.At = time.Now()
	text, err := json.Marshal(cmd)
	if err != nil {
		return err
	}
	var applied raft.ApplyFuture
	if err := c.await(func() raft.Future { applied = c.Apply(text, callTimeout); return applied }); err != nil {
		return err
	}
	err, _ = applied.Response().(error)
	return err
}
