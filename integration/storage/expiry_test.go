package storage_test

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

func TestRestoreDeletesNoQueueByAnExpiryThatMayHaveBeenRenewed(t *testing.T) {
	t.Parallel()
	original := rig.Start(t, "")
	for path, year := range map[string]string{"/past": "2100", "/future": "2200"} {
		policy := `{"ExpirationInstant": "` + year + `-01-01T00:00:00Z", "MaxQueueLength": "7"}`
		original.Put(path, `{"metadata": {"cdmigw_policy": `+policy+`}}`).Want(http.StatusCreated)
		original.Enqueue(path, "a")
	}

	// A gateway takes no instant that has passed, so one is put into the backup.
	zipped := rig.Must(os.ReadFile(backUp(t, original)))(t)
	plain := rig.Must(io.ReadAll(rig.Must(gzip.NewReader(bytes.NewReader(zipped)))(t)))(t)
	var aged strings.Builder
	zipper := gzip.NewWriter(&aged)
	rig.Must(zipper.Write(bytes.ReplaceAll(plain, []byte("2100-01-01"), []byte("2000-01-01"))))(t)
	rig.Check(t, zipper.Close())

	g := restored(t, "", rig.File(t, "aged", aged.String()))
	g.WantQueue("/past", "0-0", "a")
	g.Get("/past?metadata:cdmigw_policy").Want(http.StatusOK, `{"MaxQueueLength":"7"}`)
	g.Get("/future?metadata:cdmigw_policy").Want(http.StatusOK, "2200-01-01")
}
