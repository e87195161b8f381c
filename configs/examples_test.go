package configs_test

import (
	"path/filepath"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"github.com/cdmigw/cdmigw/configs"
)

func TestExamplesLoad(t *testing.T) {
	hash, err := bcrypt.GenerateFromPassword([]byte("example"), bcrypt.MinCost)
	if err != nil {
		t.Fatal(err)
	}
	t.Setenv("OPERATOR_HASH", string(hash))
	t.Setenv("WORKER_HASH", string(hash))
	t.Setenv("RABBIT_PASSWORD", "example")
	t.Setenv("CDMIGW_ADVERTISE", "http://127.0.0.1:8080")
	t.Setenv("CDMIGW_CLUSTER_SECRET", "0123456789abcdef")
	examples, _ := filepath.Glob("*.yaml")
	if len(examples) == 0 {
		t.Fatal("there are no examples")
	}
	for _, example := range append(examples, "deploy/cdmigw.yaml", "deploy/compose-gateway.yaml") {
		if _, err := configs.Load(example, nil); err != nil {
			t.Error(err)
		}
	}
}
