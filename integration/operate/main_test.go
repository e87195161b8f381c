// Package operate_test shows what an operator relies on: metrics, logs, traces, the
// profiler and the OpenAPI document.
package operate_test

import (
	"fmt"
	"os"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }

const (
	password = "open-sesame"
	jsonBody = "Content-Type: application/json"
)

// users configures the admin root, and guest, who has no rights.
func users(t *testing.T) string {
	hash := rig.Must(bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost))(t)
	return fmt.Sprintf("users: [{name: root, password_hash: %q, admin: true}, {name: guest, password_hash: %[1]q}]\n", hash)
}
