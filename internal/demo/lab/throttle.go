package lab

import (
	"net"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/potluck-cache/potluck/configs"
)

const linkSlice = 4 << 10

// newLinkLimiter limits a link in user space, which needs no privileges. The benchmark uses the kernel's.
func newLinkLimiter(limit configs.Rate) *rate.Limiter {
	if limit == 0 {
		return rate.NewLimiter(rate.Inf, 0)
	}
	return rate.NewLimiter(rate.Limit(limit), max(linkSlice, int(limit/50)))
}

type throttledListener struct {
	net.Listener
	link *rate.Limiter
	sent *atomic.Int64
}

func (l throttledListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return throttledConn{conn, l}, nil
}

type throttledConn struct {
	net.Conn
	from throttledListener
}

func (c throttledConn) Write(p []byte) (done int, err error) {
	for done < len(p) && err == nil {
		n := min(len(p)-done, linkSlice)
		time.Sleep(c.from.link.ReserveN(time.Now(), n).Delay())
		c.from.sent.Add(int64(n))
		n, err = c.Conn.Write(p[done : done+n])
		done += n
	}
	return done, err
}
