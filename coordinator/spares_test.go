package coordinator

import (
	"fmt"
	"testing"
	"time"
)

func TestMembersAgreeOnEachVideosKeeper(t *testing.T) {
	inCampus(t, func(c *campus) {
		c.add(RoleMaster, 1)
		c.add(RoleParent, 2)
		clients, gateways := c.add(RoleClient, 3), c.add(RoleGateway, 6)
		for _, m := range append(gateways, clients[2]) {
			m.member.SetKeepsSpares(true)
		}
		time.Sleep(heartbeatEvery)
		c.check(clients[0].member.FindKeepers(c.Context()))
		c.check(clients[1].member.FindKeepers(c.Context()))
		shares := map[string]int{}
		for i := range 600 {
			one, _ := clients[0].member.KeeperOf(fmt.Sprint(i))
			other, _ := clients[1].member.KeeperOf(fmt.Sprint(i))
			if shares[one.ID]++; one != other {
				c.Fatalf("video %d goes to both %v and %v", i, one, other)
			}
		}
		for _, gateway := range gateways {
			if shares[gateway.id()] < 50 || shares[clients[2].id()] > 0 {
				c.Fatalf("the six gateways' shares are %v, and %s is a client", shares, clients[2].id())
			}
		}
	})
}
