package pages

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestAnotherLocalUserIsRefusedEvenWithTheToken(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can act as another user")
	}
	const nobody = 65534
	campus := Alone(t)
	campus.Publish("talk.mp4", 1000)
	statuses := func(client *Client, user uint32) (codes []string, said string) {
		token, err := os.ReadFile(filepath.Join(client.Dir, "admin.token"))
		Check(t, err)
		for _, args := range [][]string{
			{"http://" + client.AdminAddress + "/metrics"},
			{"http://" + client.AdminAddress + "/api/v1/videos", "--oauth2-bearer", string(token)},
			{"http://" + client.Address + "/proxy.pac"},
			{"http://" + lab.SiteHost + "/talk.mp4", "--proxy", client.Address},
		} {
			curl := exec.CommandContext(t.Context(), Tool(t, "curl"), append([]string{"-qs", "-w", "%{http_code}"}, args...)...)
			curl.Dir, curl.Env, curl.SysProcAttr = "/", []string{}, &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: user, Gid: user}}
			output, err := curl.Output()
			Check(t, err)
			codes, said = append(codes, string(output[len(output)-3:])), string(output)
		}
		return codes, said
	}
	for name, address := range map[string]string{"loopback": "127.0.0.1:0", "any": ":0"} {
		client := campus.Client(name, func(c *configs.Client) { c.Listen, c.Admin = address, address })
		own, _ := statuses(client, 0)
		Equal(t, "its own user on "+name, strings.Join(own, " "), "200 200 200 200")
		others, said := statuses(client, nobody)
		Equal(t, "another user on "+name, strings.Join(others, " "), "403 403 403 403")
		Equal(t, "the refusal names the fix", strings.Contains(said, "--all-users"), true)
	}
	others, _ := statuses(campus.Client("shared", func(c *configs.Client) { c.AllUsers = true }), nobody)
	Equal(t, "another user under --all-users", strings.Join(others, " "), "200 200 200 200")
}
