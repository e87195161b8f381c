package auth

import (
	"encoding/base64"
	"fmt"
	"log/slog"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/labstack/echo/v4"
	"golang.org/x/crypto/bcrypt"

	"github.com/cdmigw/cdmigw/configs"
	"github.com/cdmigw/cdmigw/gateway/internal/web"
)

func userWith(t *testing.T, name, password string) configs.User {
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	if err != nil {
		t.Fatal(err)
	}
	return configs.User{Name: name, PasswordHash: string(hash)}
}

func guardOf(t *testing.T, secret string, users ...configs.User) *Guard {
	g, err := New(configs.Config{Users: users}, []byte(secret), slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	return g
}

// from returns a request that seems to come from a host.
func from(host string) echo.Context {
	r := httptest.NewRequest("GET", "/", nil)
	r.RemoteAddr = host + ":1"
	return echo.New().NewContext(r, httptest.NewRecorder())
}

func wantStatus(t *testing.T, g *Guard, host, name, password string, want int) {
	t.Helper()
	got := 200
	if _, err := g.passwords.check(from(host), name, password); err != nil {
		got = web.Status(err)
	}
	if got != want {
		t.Errorf("%s with %.10s from %s: got %d, want %d", name, password, host, got, want)
	}
}

func TestSlowHashes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		long := strings.Repeat("p", maxPasswordBytes)
		g := guardOf(t, "s", userWith(t, "ann", long))
		var count, running atomic.Int32
		g.passwords.compare = func(hash, password []byte) error {
			if count.Add(1); int(running.Add(1)) > cap(g.passwords.turns) {
				t.Error("too many hashes run at once")
			}
			defer running.Add(-1)
			time.Sleep(time.Millisecond)
			return bcrypt.CompareHashAndPassword(hash, password)
		}
		var all sync.WaitGroup
		for range 50 {
			all.Go(func() { wantStatus(t, g, "192.0.2.1", "ann", long, 200) })
		}
		all.Wait()
		wantStatus(t, g, "192.0.2.2", "ann", long, 200)
		wantStatus(t, g, "192.0.2.1", "ann", long+"more", 401)
		if n := count.Swap(0); n != 1 {
			t.Errorf("the right password cost %d hashes", n)
		}
		for i := range 20 {
			all.Go(func() { wantStatus(t, g, "192.0.2.1", fmt.Sprint("unknown", i), long, 401) })
		}
		if all.Wait(); count.Load() != 20 {
			t.Errorf("20 unknown names cost %d hashes", count.Load())
		}
	})
}

func TestThrottledAddressCannotTestGuesses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := guardOf(t, "s", userWith(t, "ann", "right"))
		wantStatus(t, g, "192.0.2.1", "ann", "right", 200)
		for range allowances[0].burst {
			wantStatus(t, g, "[2001:db8::1]", "ann", "wrong", 401)
		}
		wantStatus(t, g, "[2001:db8::2]", "ann", "wrong", 429)
		wantStatus(t, g, "[2001:db8::2]", "ann", "right", 429)
		wantStatus(t, g, "192.0.2.1", "ann", "right", 200)
		time.Sleep(allowances[0].interval)
		wantStatus(t, g, "[2001:db8::2]", "ann", "right", 200)
	})
}

func TestThrottleCountsAllNamesOfAnAddress(t *testing.T) {
	throttle, allowed := newThrottle(), 0
	for i := range 1000 {
		if throttle.charge(netip.IPv6Loopback(), fmt.Sprint(i), throttle.start) == 0 {
			allowed++
		}
	}
	if allowed != allowances[1].burst {
		t.Errorf("%d failures were allowed", allowed)
	}
}

func TestTokens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ann := userWith(t, strings.Repeat("a", 255), "right")
		twin := configs.User{Name: ann.Name[1:] + "b", PasswordHash: ann.PasswordHash}
		g := guardOf(t, "s", ann, twin)
		if _, err := g.IssueToken(from("192.0.2.1"), ann.Name, "wrong"); web.Status(err) != 403 {
			t.Errorf("a wrong password gets %v", err)
		}
		token, err := g.IssueToken(from("192.0.2.1"), ann.Name, "right")
		if err != nil || len(token) >= 500 {
			t.Fatalf("got %q and %v", token, err)
		}
		refuses := func(what string, g *Guard, token string) {
			if _, err := g.TokenPrincipal(token); web.Status(err) != 403 {
				t.Errorf("%s: got %v", what, err)
			}
		}
		refuses("no token", g, "")
		refuses("another secret", guardOf(t, "other", ann), token)
		refuses("a removed user", guardOf(t, "s", twin), token)
		refuses("a new password", guardOf(t, "s", userWith(t, ann.Name, "new")), token)
		raw, _ := base64.StdEncoding.DecodeString(token)
		for i := range raw {
			raw[i] ^= 'a' ^ 'b'
			refuses(fmt.Sprint("a change of byte ", i), g, base64.StdEncoding.EncodeToString(raw))
			raw[i] ^= 'a' ^ 'b'
		}
		time.Sleep(8*time.Hour - time.Second)
		if who, err := guardOf(t, "s", ann).TokenPrincipal(token); err != nil || who.Name != ann.Name {
			t.Errorf("after a restart the token gives %+v and %v", who, err)
		}
		time.Sleep(time.Second)
		refuses("an expired token", g, token)
	})
}

func TestTokensWithoutUsers(t *testing.T) {
	g := guardOf(t, "s")
	token, err := g.IssueToken(from("192.0.2.1"), "", "")
	if who, _ := g.TokenPrincipal(""); err != nil || token == "" || !who.Admin {
		t.Errorf("got %q, %v and %+v", token, err, who)
	}
}
