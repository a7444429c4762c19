"""What the tests share: peers on loopback, a relay process, and a relay on a fake clock."""
