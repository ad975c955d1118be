package links

import (
	"os"
	"testing"

	"github.com/potluck-cache/potluck/test/labtest"
)

func TestMain(m *testing.M) {
	os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin") // which only root usually has
	labtest.RunLong(m)
}
