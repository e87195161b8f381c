// Package access_test shows who can reach a gateway, and what each caller may do.
package access_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }

func password(user string) string { return "sesame-" + user }

func hash(t testing.TB, password string) string {
	t.Helper()
	h, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	if err != nil {
		t.Fatal(err)
	}
	return string(h)
}

// users returns the key users. Each entry is a name, and perhaps more keys after a comma.
func users(t testing.TB, entries ...string) string {
	var text strings.Builder
	text.WriteString("users:\n")
	for _, entry := range entries {
		name, _, _ := strings.Cut(entry, ",")
		fmt.Fprintf(&text, "  - {password_hash: %q, name: %s}\n", hash(t, password(name)), entry)
	}
	return text.String()
}

func as(t testing.TB, g *rig.Gateway, user string) *rig.Client {
	return g.With(t).As(user, password(user))
}

// aclItem returns a cdmi_acl item. Each entry is "type identifier mask flags".
func aclItem(entries ...string) string {
	list := make([]string, len(entries))
	for i, entry := range entries {
		f := append(strings.Fields(entry), "NO_FLAGS")
		list[i] = fmt.Sprintf(`{"acetype": %q, "identifier": %q, "acemask": %q, "aceflags": %q}`, f[0], f[1], f[2], f[3])
	}
	return `"cdmi_acl": [` + strings.Join(list, ",") + "]"
}

func metadata(items ...string) string { return `{"metadata": {` + strings.Join(items, ",") + "}}" }

func withACL(entries ...string) string { return metadata(aclItem(entries...)) }

func lacks(t *testing.T, what, text string, unwanted ...string) {
	t.Helper()
	for _, u := range unwanted {
		if strings.Contains(text, u) {
			t.Errorf("%s has %q: %.600s", what, u, text)
		}
	}
}
