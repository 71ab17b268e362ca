ge: {method: graphical}
increasing_w2: {method: graphical, weights: increasing, w: 2}
increasing_w4: {method: graphical, weights: increasing, w: 4}
decreasing_w2: {method: graphical, weights: decreasing, w: 2}
decreasing_w4: {method: graphical, weights: decreasing, w: 4}
symmetric_w2: {method: graphical, weights: symmetric, w: 2}
symmetric_w4: {method: graphical, weights: symmetric, w: 4}
right_skewed_w2: {method: graphical, weights: right_skewed, w: 2}
right_skewed_w4: {method: graphical, weights: right_skewed, w: 4}
left_skewed_w2: {method: graphical, weights: left_skewed, w: 2}
left_skewed_w4: {method: graphical, weights: left_skewed, w: 4}
