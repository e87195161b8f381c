package client

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/compare/load"
)

const queueContent = "Content-Type: application/cdmi-queue\r\n"

var (
	waitSeconds = strconv.Itoa(int(load.Wait.Seconds()))
	readHeaders = "Accept: application/cdmi-queue\r\nPrefer: wait=" + waitSeconds + "\r\n"
)

// GatewayQueue is a queue of the gateway at an address.
type GatewayQueue struct{ Address, Path string }

// Create makes the queue on the default backend.
func (q GatewayQueue) Create(ctx context.Context) error {
	return q.once(ctx, http.MethodPut, queueContent, []byte("{}"))
}

// Delete removes the queue.
func (q GatewayQueue) Delete(ctx context.Context) error {
	return q.once(ctx, http.MethodDelete, "", nil)
}

func (q GatewayQueue) once(ctx context.Context, method, headers string, body []byte) error {
	c, err := dial(ctx, q.Address)
	if err != nil {
		return err
	}
	defer c.Close()
	_, err = c.do(method, q.Path, headers, body)
	return err
}

// Writer enqueues over CDMI.
func (q GatewayQueue) Writer(ctx context.Context) (load.Writer, error) {
	c, err := dial(ctx, q.Address)
	return &cdmiWriter{connection: c, path: q.Path}, err
}

// Reader locks over the Service Bus protocol, and otherwise reads over CDMI.
func (q GatewayQueue) Reader(ctx context.Context, mode load.Mode) (load.Reader, error) {
	c, err := dial(ctx, q.Address)
	if mode == load.Lock {
		return &lockReader{c, "/servicebus" + q.Path + "!(queue/head)?timeout=" + waitSeconds}, err
	}
	return &cdmiReader{connection: c, path: q.Path}, err
}

type cdmiWriter struct {
	*connection
	path     string
	document []byte
}

func (w *cdmiWriter) Send(values [][]byte) error {
	d := append(w.document[:0], `{"value":[`...)
	for _, value := range values {
		d = append(append(append(d, '"'), value...), '"', ',')
	}
	w.document = append(d[:len(d)-1], "]}"...)
	_, err := w.do(http.MethodPost, w.path, queueContent, w.document)
	return err
}

type cdmiReader struct {
	*connection
	path string
}

func (r *cdmiReader) Take(most int, see func([]byte)) error {
	if _, err := r.do(http.MethodGet, r.path+"?queueValues;values:"+strconv.Itoa(most), readHeaders, nil); err != nil {
		return err
	}
	var queue struct {
		Designators string           `json:"queueValues"`
		Values      []jsontext.Value `json:"value"`
	}
	if err := json.Unmarshal(r.body.Bytes(), &queue); err != nil || len(queue.Values) == 0 {
		return err
	}
	lowest, _, _ := strings.Cut(queue.Designators, "-")
	first, err := strconv.Atoi(lowest)
	if err != nil {
		return fmt.Errorf("the gateway gave values with the queueValues %q", queue.Designators)
	}
	for _, value := range queue.Values {
		// No value needs an escape, so one that has any is rightly seen as corrupt.
		see(bytes.Trim(value, `"`))
	}
	_, err = r.do(http.MethodDelete, fmt.Sprintf("%s?values:%d-%d", r.path, first, first+len(queue.Values)-1), "", nil)
	return err
}

type lockReader struct {
	*connection
	head string
}

func (r *lockReader) Take(_ int, see func([]byte)) error {
	header, err := r.do(http.MethodPost, r.head, "", nil)
	lock := header.Get("X-MS-Message-Lock")
	if lock == "" {
		return err
	}
	see(r.body.Bytes())
	_, err = r.do(http.MethodDelete, strings.TrimPrefix(lock, "http://"+r.host), "", nil)
	return err
}
