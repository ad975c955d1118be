package lab

import (
	"net"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/potluck-cache/potluck/configs"
)

const linkSlice = 4 << 10

// newNarrowLink returns a narrow link that needs no privileges. The benchmark uses the kernel's.
func newNarrowLink(limit configs.Rate) *rate.Limiter {
	if limit == 0 {
		return rate.NewLimiter(rate.Inf, 0)
	}
	return rate.NewLimiter(rate.Limit(limit), max(linkSlice, int(limit/50)))
}

type narrowListener struct {
	net.Listener
	link *rate.Limiter
	sent *atomic.Int64
}

func (l narrowListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return narrowConn{conn, l}, nil
}

type narrowConn struct {
	net.Conn
	from narrowListener
}

func (c narrowConn) Write(p []byte) (done int, err error) {
	for done < len(p) && err == nil {
		n := min(len(p)-done, linkSlice)
		time.Sleep(c.from.link.ReserveN(time.Now(), n).Delay())
		c.from.sent.Add(int64(n))
		n, err = c.Conn.Write(p[done : done+n])
		done += n
	}
	return done, err
}
