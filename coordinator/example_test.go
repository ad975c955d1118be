package coordinator_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
)

// Start a campus and enrol two clients. One announces a video, and the other finds out where to fetch it.
func Example() {
	dir, err := os.MkdirTemp("", "coordinator")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	var running sync.WaitGroup
	defer running.Wait()
	ctx, stop := context.WithTimeout(context.Background(), time.Minute)
	defer stop()
	quiet := slog.New(slog.DiscardHandler)

	// A master with an empty folder and no invite starts a new campus. It includes a parent.
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	options := coordinator.MasterOptions{Dir: filepath.Join(dir, "master"), Address: listener.Addr().String(), Log: quiet}
	master, err := coordinator.NewMaster(options)
	if err != nil {
		log.Fatal(err)
	}
	running.Go(func() {
		if err := master.Run(ctx, listener); err != nil {
			log.Fatal(err)
		}
	})
	waitUntil(ctx, master.Ready)
	invite, err := master.Invite(ctx, coordinator.InviteTerms{Role: coordinator.RoleClient})
	if err != nil {
		log.Fatal(err)
	}

	// A real client also serves its videos at its address, on a listener from Identity.Listen.
	join := func(name, address string) *coordinator.Member {
		identity, err := coordinator.OpenIdentity(filepath.Join(dir, name), invite, coordinator.RoleClient)
		if err != nil {
			log.Fatal(err)
		}
		member := coordinator.NewMember(identity, coordinator.MemberOptions{Address: address, Log: quiet})
		running.Go(func() { member.Run(ctx) })
		waitUntil(ctx, member.Online)
		return member
	}
	dorm := join("dorm", "127.0.0.1:7001")
	library := join("library", "127.0.0.1:7002")

	// The parent hears of the video in the next batch, so the first look-up may be too early.
	dorm.SetHeld("lecture-1", true)
	var found coordinator.Found
	waitUntil(ctx, func() bool {
		found, err = library.Lookup(ctx, "lecture-1", nil)
		return err == nil && len(found.Holders) > 0
	})
	for _, holder := range found.Holders {
		fmt.Println("lecture-1 is held at", holder.Address)
	}
	// Output:
	// lecture-1 is held at 127.0.0.1:7001
}

func waitUntil(ctx context.Context, done func() bool) {
	for !done() {
		select {
		case <-ctx.Done():
			log.Fatal(ctx.Err())
		case <-time.After(10 * time.Millisecond):
		}
	}
}
