package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"time"

	"golang.org/x/text/encoding"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/client"
	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/lines"
	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/show"
)

const (
	batchValues = 1000
	batchBytes  = 1 << 20
	// linger is how long a batch waits for more lines from a slow writer.
	linger = 20 * time.Millisecond
)

// lineInput is the flags that say how lines are read.
type lineInput struct {
	file, encoding string
	keepEmpty      bool
}

func (s *sender) sendLines(ctx context.Context, input lineInput) error {
	declared, err := lines.Encoding(input.encoding)
	if err != nil {
		return err
	}
	file := os.Stdin
	if input.file != "" && input.file != "-" {
		if file, err = os.Open(input.file); err != nil {
			return err
		}
		defer file.Close()
	}
	if show.IsTerminal(file) {
		fmt.Fprintln(os.Stderr, "Type one value a line. Ctrl-D ends.")
	}
	if isRegular(file) {
		err = checkLines(file, declared)
	}
	if err == nil {
		err = s.stream(ctx, file, declared, input.keepEmpty)
	}
	if err != nil && s.sent > 0 {
		return fmt.Errorf("%w. The %s before that went to %s", err, show.Count(s.sent, "value"), s.queue)
	}
	return err
}

// checkLines reads a file through first, so that a fault in it does not leave it half sent.
func checkLines(file *os.File, declared encoding.Encoding) error {
	start, err := file.Seek(0, io.SeekCurrent)
	if err != nil {
		return err
	}
	for _, err := range lines.Read(file, declared) {
		if err != nil {
			return fmt.Errorf("%w. Nothing was sent", unreadable(err))
		}
	}
	_, err = file.Seek(start, io.SeekStart)
	return err
}

func unreadable(err error) error {
	if _, ofFile := errors.AsType[*fs.PathError](err); ofFile {
		return err
	}
	return fmt.Errorf("%w; name its encoding with --encoding, as in windows-1252 or utf-16le, or send its bytes as one value with --file", err)
}

// stream reads ahead while a batch is on its way.
func (s *sender) stream(ctx context.Context, r io.Reader, declared encoding.Encoding, keepEmpty bool) error {
	read := make(chan lines.Line, 64)
	var readErr error
	go func() {
		defer close(read)
		for line, err := range lines.Read(r, declared) {
			if err != nil {
				readErr = unreadable(err)
			} else if len(line.Text) > 0 || keepEmpty {
				read <- line
			}
		}
	}()
	for {
		batch, more := gather(ctx, read)
		if err := s.sendBatch(ctx, batch); err != nil {
			return err
		}
		if !more {
			return readErr
		}
		if ctx.Err() != nil {
			return errors.New("interrupted")
		}
	}
}

// gather waits for a line, and returns it with those that follow at once.
func gather(ctx context.Context, read <-chan lines.Line) (batch []lines.Line, more bool) {
	var due <-chan time.Time
	for size := 0; len(batch) < batchValues && size < batchBytes; {
		select {
		case line, ok := <-read:
			if !ok {
				return batch, false
			}
			if batch, size = append(batch, line), size+len(line.Text); due == nil {
				due = time.After(linger)
			}
		case <-due:
			return batch, true
		case <-ctx.Done():
			return batch, true
		}
	}
	return batch, true
}

// sendBatch halves a batch that the gateway refuses, which stored none of it. That
// fits lower limits than the default, and finds the line that is at fault.
func (s *sender) sendBatch(ctx context.Context, batch []lines.Line) error {
	if len(batch) == 0 {
		return nil
	}
	values := make([]client.Value, len(batch))
	for i, line := range batch {
		values[i] = s.value(line.Text, "")
	}
	// After Ctrl-C the batch is finished, so that the count is sure.
	err := s.gateway.Enqueue(context.WithoutCancel(ctx), s.queue, values)
	status := client.Status(err)
	refused := status == http.StatusBadRequest || status == http.StatusRequestEntityTooLarge
	switch first, half := batch[0].Number, len(batch)/2; {
	case err == nil:
		s.sent += len(batch)
	case refused && half > 0:
		if err = s.sendBatch(ctx, batch[:half]); err == nil {
			err = s.sendBatch(ctx, batch[half:])
		}
	case refused:
		return fmt.Errorf("line %d: %w", first, err)
	case client.Passing(err):
		return fmt.Errorf("the lines %d to %d were not confirmed: %w", first, batch[len(batch)-1].Number, err)
	}
	return err
}
