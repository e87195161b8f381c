package compare

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"sort"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/compare/client"
	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/compare/load"
	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/compare/report"
	"github.com/cdmigw/cdmigw/configs"
)

const kib = 1 << 10

// findLargest steps down, in whole KiB, from just above what the driver says that the
// backend takes. A search from below would store many large values in the broker.
func (s *site) findLargest(ctx context.Context, behaviour *report.Behaviour) error {
	ceiling := int(configs.Default().Limits.BodyBytes)/kib - 1
	// A short text repeated is quick to make, and its odd length shows a shifted piece.
	text := bytes.Repeat(load.Text(4*kib+1), ceiling/4+1)
	size := kib * sort.Search(ceiling, func(n int) bool { return s.driver.Check(adapters.Message{Body: text[:n*kib]}) != nil })

	return s.withGatewayQueue(ctx, func(queue load.Queue) error {
		for step := kib; size > 0; size, step = size-step, min(2*step, max(size/4/kib, 1)*kib) {
			err := send(ctx, queue, text[:size])
			if refusal, ok := errors.AsType[*client.StatusError](err); ok && refusal.Status == http.StatusRequestEntityTooLarge {
				behaviour.RefusedValue = size
				continue
			}
			if err == nil {
				err = expect(ctx, queue, text[:size])
			}
			if err == nil {
				behaviour.LargestValue = size
			}
			return err
		}
		return errors.New("the backend refused even 1 KiB")
	})
}

func send(ctx context.Context, queue load.Queue, value []byte) error {
	writer, err := queue.Writer(ctx)
	if err != nil {
		return err
	}
	defer writer.Close()
	return writer.Send([][]byte{value})
}

func expect(ctx context.Context, queue load.Queue, want []byte) error {
	reader, err := queue.Reader(ctx, load.Drain)
	if err != nil {
		return err
	}
	defer reader.Close()
	var arrived, whole bool
	for !arrived && err == nil {
		err = reader.Take(1, func(value []byte) { arrived, whole = true, bytes.Equal(value, want) })
	}
	if err == nil && !whole {
		return fmt.Errorf("a value of %d bytes came back corrupt", len(want))
	}
	return err
}
