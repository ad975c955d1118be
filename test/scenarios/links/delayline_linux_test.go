package links

import (
	"bytes"
	"math/rand/v2"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	. "github.com/potluck-cache/potluck/test/labtest"
)

const (
	// maxPacket is the largest that segmentation offload makes, with its virtio header.
	maxPacket = 1<<16 + 64
	// maxInFlight is more than any link here holds. Beyond it, the device drops packets.
	maxInFlight = 1 << 14

	dozeLength            = 600 * time.Millisecond
	leastAwake, mostAwake = 2 * time.Second, 5 * time.Second
	longestRun            = 3 * time.Minute
)

// delayLine carries packets between two TUN devices. It stands in for netem, which not every kernel has.
type delayLine struct {
	oneWay atomic.Int64
	// dozes holds the times at which the link falls asleep. As an access point does, it then keeps packets until it wakes.
	dozes atomic.Pointer[[]time.Time]
}

// openTUN makes a device that passes large packets whole, which keeps a fast link cheap. tbf splits them on a slow one.
func openTUN(namespace, name string) (device *os.File, err error) {
	err = InNamespace(namespace, func() error {
		request, err := unix.NewIfreq(name)
		if err != nil {
			return err
		}
		request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_VNET_HDR)
		fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
		if err != nil {
			return err
		}
		if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
			unix.Close(fd)
			return err
		}
		device = os.NewFile(uintptr(fd), name)
		return unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, unix.TUN_F_CSUM|unix.TUN_F_TSO4)
	})
	return device, err
}

// carry moves packets one way until from is closed, and counts their bytes.
func (d *delayLine) carry(from, to *os.File, carried *atomic.Int64) {
	type packet struct {
		data []byte
		due  time.Time
	}
	inFlight := make(chan packet, maxInFlight)
	defer close(inFlight)
	go func() {
		for p := range inFlight {
			time.Sleep(time.Until(d.awake(p.due)))
			to.Write(p.data) // a packet that is refused is a packet lost
		}
	}()
	const virtioHeader = 10
	buffer := make([]byte, maxPacket)
	for {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		carried.Add(int64(n - virtioHeader))
		inFlight <- packet{bytes.Clone(buffer[:n]), time.Now().Add(time.Duration(d.oneWay.Load()))}
	}
}

// awake returns the first time from t on at which the link is not dozing.
func (d *delayLine) awake(t time.Time) time.Time {
	if dozes := d.dozes.Load(); dozes != nil {
		for _, start := range *dozes {
			if end := start.Add(dozeLength); !t.Before(start) && t.Before(end) {
				return end
			}
		}
	}
	return t
}

// startDozing may begin with a doze at once.
func (d *delayLine) startDozing(seed uint64) {
	random := rand.New(rand.NewPCG(seed, 0))
	var dozes []time.Time
	now := time.Now()
	for at := time.Duration(random.Int64N(int64(mostAwake))); at < longestRun; {
		dozes = append(dozes, now.Add(at))
		at += dozeLength + leastAwake + time.Duration(random.Int64N(int64(mostAwake-leastAwake)))
	}
	d.dozes.Store(&dozes)
}
