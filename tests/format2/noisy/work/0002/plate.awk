{ plate[$1] = $2 }
END {
    if (plate["mm"] < 2) { print "too thin" > "/dev/stderr"; exit 1 }
    print "mass =", plate["mm"] * (1 + plate["share"]) + plate["ribs"] / 100
    print "Node 1", 40 / plate["mm"]
    print "Node 2", 20 / plate["mm"] + plate["seed"] % 3 / 10
}
